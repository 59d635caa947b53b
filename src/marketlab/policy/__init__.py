"""Counterfactuals and their welfare accounts."""
