"""Solvers, regressions and array helpers that know no economics."""
