"""Saving objects as netCDF, and loading them."""
