"""Choosing the best subset."""

from marketlab.choice.checks import SampledCheck

__all__ = ["SampledCheck"]
