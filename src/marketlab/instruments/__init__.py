"""Instruments built from other products in the same market.

Each function returns a DataFrame with the Market's rows, which `instruments=` accepts alone or in
a list with others.
"""

from marketlab.instruments.builders import differentiation, rival_counts, rival_means, rival_sums

__all__ = ["differentiation", "rival_counts", "rival_means", "rival_sums"]
