"""The plant-location game of Castro-Vincenzi et al. (2026)."""
