"""Choosing the best subset, for one agent or for every type (Arkolakis, Eckert and Shi 2023)."""

from marketlab.choice.checks import SampledCheck
from marketlab.choice.crossing import check_crossing
from marketlab.choice.policy import PolicyFunction, policy_function
from marketlab.choice.single import Choice, maximize

__all__ = [
    "Choice",
    "PolicyFunction",
    "SampledCheck",
    "check_crossing",
    "maximize",
    "policy_function",
]
