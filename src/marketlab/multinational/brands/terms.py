"""The names of the five frictions, and of the regressors that every specification has."""

FRICTIONS = ("trade", "production", "marketing", "model_entry", "brand_entry")
TARIFF, PARTS, OUTPUT = "log(1 + tariff)", "log(1 + parts tariff)", "log(output)"
COST, PROFIT, AGREEMENT = "log(cost index)", "log(profit)", "agreement"
