"""The data: markets, their firms, products and plants, and tariff schedules."""
