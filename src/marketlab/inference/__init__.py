"""Confidence sets for parameters that moment inequalities bound."""

from marketlab.inference.inversion import confidence_set
from marketlab.inference.result import ConfidenceSet

__all__ = ["ConfidenceSet", "confidence_set"]
