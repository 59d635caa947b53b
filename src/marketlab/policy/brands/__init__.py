"""Counterfactuals in the model of brands."""
