"""Tests between supply models."""
