"""Moment inequalities from bounds on rational play (Castro-Vincenzi et al. 2026, section 5.2)."""
