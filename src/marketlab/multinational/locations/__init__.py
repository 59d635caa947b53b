"""Where multinationals produce, in general equilibrium (Arkolakis, Eckert and Shi 2023)."""
