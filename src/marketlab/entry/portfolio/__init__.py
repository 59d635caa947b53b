"""Product entry with private information (Sabal 2025)."""
