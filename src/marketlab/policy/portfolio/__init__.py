"""Counterfactuals in which firms choose their products again."""
