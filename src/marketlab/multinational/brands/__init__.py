"""Brands that source, sell and enter across countries (Head and Mayer 2018)."""
