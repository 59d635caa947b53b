"""Real data that ship with pyblp, ready to use."""

from marketlab.datasets.cars import blp_market, petrin_demand, petrin_market

__all__ = ["blp_market", "petrin_demand", "petrin_market"]
