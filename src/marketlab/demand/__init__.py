"""Demand systems."""
