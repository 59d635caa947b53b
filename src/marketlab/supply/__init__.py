"""Cost functions, supply models and their equilibria."""
