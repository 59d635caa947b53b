"""The coefficients in Tables 3 and 5 of Head and Mayer (2018)."""

from marketlab.multinational.brands.terms import AGREEMENT, COST, OUTPUT, PARTS, PROFIT, TARIFF

_TERMS = ("home", "log(distance)", "language", AGREEMENT)
_MARKETING = [f"marketing: {term}" for term in (_TERMS[0], "home:developing", *_TERMS[1:])]


def _column(last: str, *values: float) -> dict[str, float]:
    return dict(zip([*_MARKETING, last], values, strict=True))


_SOURCING = {
    **{f"trade: {term}": each for term, each in zip(_TERMS, (0.973, -0.323, -0.042, 0.246))},
    **{f"production: {term}": each for term, each in zip(_TERMS, (2.248, 0.166, -0.218, 0.495))},
    TARIFF: -7.696,
    PARTS: -2.872,
    OUTPUT: 0.270,
}
ONE_MARKET = (
    _SOURCING,
    {None: _column(COST, 0.816, -0.028, -0.339, 0.289, -0.040, -3.874)},
    {None: _column(COST, 0.260, 0.829, -0.059, 0.068, 0.121, -0.512)},
    _column(PROFIT, 0.718, 1.328, 0.009, 0.017, 0.165, 0.595),
)
BY_SEGMENT = (
    _SOURCING,
    {
        "small": _column(COST, 0.545, 0.198, -0.382, 0.216, 0.042, -4.442),
        "big": _column(COST, 0.383, -0.467, -0.269, 0.327, -0.127, -6.046),
        "mpv": _column(COST, 0.191, -0.366, -0.259, 0.285, -0.083, -6.257),
        "suv": _column(COST, 0.553, -0.399, -0.121, 0.518, -0.171, -5.558),
        "sport": _column(COST, 1.210, -1.143, -0.155, 0.219, 0.165, -0.458),
    },
    {
        "small": _column(COST, 0.029, 0.779, -0.064, 0.088, 0.047, -0.953),
        "big": _column(COST, 0.218, 0.076, -0.070, 0.040, 0.155, -0.529),
        "mpv": _column(COST, 0.222, -0.094, -0.154, -0.022, 0.045, -0.733),
        "suv": _column(COST, 0.152, 0.541, -0.085, 0.049, 0.089, -0.148),
        "sport": _column(COST, 0.224, -0.563, -0.045, 0.080, 0.052, 0.178),
    },
    _column(PROFIT, 0.835, 1.076, -0.059, -0.203, 0.362, 0.566),
)
