"""Counts, sums and distances over a product's rivals, in time and memory near linear in rows."""

from typing import Literal

import numpy as np
import pandas as pd

from marketlab.errors import check_choice, check_flag
from marketlab.model.market import Market, check_market
from marketlab.model.sample import Sample, Terms
from marketlab.numerics.arrays import Array, Groups


class _Others:
    """For each product, either other firms' products or its own firm's other ones."""

    def __init__(self, market: Market, within: str | None, same_firm: bool) -> None:
        self.market, self.within = check_market(market), within
        self.same_firm = check_flag("same_firm", same_firm)
        self.everyone: Groups = market._ids["market"]
        if within is not None:
            market._flag_hidden(within)
            self.everyone = self.everyone.cross(market._labels(within))
        self.firm = self.everyone.cross(market._ids["firm"])
        self.count = self.sum(np.ones(len(market)))

    def sum(self, values: Array) -> Array:
        own = self.firm.total(values)
        return own - values if self.same_firm else self.everyone.total(values) - own

    def variables(self, terms: Terms) -> dict[str, Array]:
        variables = Sample(self.market, None, None).variables(terms, intercept=False)
        return dict(zip(variables.names, variables.values))

    def frame(self, columns: dict[str, Array]) -> pd.DataFrame:
        whose = "sibling" if self.same_firm else "rival"
        where = "" if self.within is None else f"_in_{self.within}"
        # Sums over nobody are exactly zero, whatever rounding left.
        named = {
            f"{whose}_{k}{where}": np.where(self.count > 0, v, 0.0) for k, v in columns.items()
        }
        return pd.DataFrame(named, self.market._frame.index)


def rival_counts(
    market: Market, *, within: str | None = None, same_firm: bool = False
) -> pd.DataFrame:
    """Count other firms' products in the same market.

    Args:
        market: The data.
        within: A column, such as a segment, that the products counted must share.
        same_firm: Count the firm's own other products instead.

    Returns:
        One column, with the Market's rows.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "a", "b"], prices=10, shares=0.2, hp=[1, 2, 4])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> ml.instruments.rival_counts(market).to_dict("list")
        {'rival_count': [1.0, 1.0, 2.0]}
    """
    others = _Others(market, within, same_firm)
    return others.frame({"count": others.count})


def rival_sums(
    market: Market, terms: Terms, *, within: str | None = None, same_firm: bool = False
) -> pd.DataFrame:
    """Sum characteristics or cost shifters over the products that `rival_counts` counts.

    `terms` is a formula or a list of columns, each of which gives a column of the result, in its
    own units. The other arguments are those of `rival_counts`. These are the instruments of Berry,
    Levinsohn and Pakes (1995).

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "a", "b"], prices=10, shares=0.2, hp=[1, 2, 4])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> ml.instruments.rival_sums(market, "hp").to_dict("list")
        {'rival_sum_hp': [4.0, 4.0, 3.0]}
    """
    others = _Others(market, within, same_firm)
    return others.frame({f"sum_{k}": others.sum(v) for k, v in others.variables(terms).items()})


def rival_means(
    market: Market, terms: Terms, *, within: str | None = None, same_firm: bool = False
) -> pd.DataFrame:
    """As `rival_sums`, but average. A product with no rivals gets 0.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "a", "b"], prices=10, shares=0.2, hp=[1, 2, 4])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> ml.instruments.rival_means(market, "hp").to_dict("list")
        {'rival_mean_hp': [4.0, 4.0, 1.5]}
    """
    others = _Others(market, within, same_firm)
    count = np.maximum(others.count, 1)
    means = {f"mean_{k}": others.sum(v) / count for k, v in others.variables(terms).items()}
    return others.frame(means)


def differentiation(
    market: Market,
    terms: Terms,
    *,
    kind: Literal["local", "quadratic"] = "local",
    within: str | None = None,
    same_firm: bool = False,
) -> pd.DataFrame:
    """Measure how crowded each product's place is, as Gandhi and Houde (2019) do.

    The `kind` `"local"` counts the rivals within one standard deviation of the differences between
    products in the same market, and `"quadratic"` sums the squared distances to all rivals. The
    other arguments are those of `rival_sums`.

    Example:
        >>> import pandas as pd
        >>> rows = dict(market_ids=1, firm_ids=["a", "a", "b"], prices=10, shares=0.2, hp=[1, 2, 4])
        >>> market = ml.Market.from_frame(pd.DataFrame(rows))
        >>> ml.instruments.differentiation(market, "hp", kind="quadratic").round().to_dict("list")
        {'rival_quadratic_hp': [9.0, 4.0, 13.0]}
    """
    check_choice("kind", kind, ("local", "quadratic"))
    others, markets = _Others(market, within, same_firm), market._ids["market"]
    size, columns = markets.sizes[markets.ids], {}
    for name, values in others.variables(terms).items():
        x = values - markets.total(values) / size
        if kind == "quadratic":
            column = others.count * x**2 - 2 * x * others.sum(x) + others.sum(x**2)
        else:
            spread = np.sqrt(2 * (size * x**2).sum() / max((size - 1).sum(), 1))
            own = _near(others.firm, values, spread)
            column = (
                own - (spread > 0) if same_firm else _near(others.everyone, values, spread) - own
            )
        columns[f"{kind}_{name}"] = column
    return others.frame(columns)


def _near(groups: Groups, values: Array, distance: float) -> Array:
    """Count the group's values, the row's own included, that are closer than the distance."""
    # Complex numbers sort by group and then by value.
    keys = groups.ids + 1j * values
    ordered = np.sort(keys)
    below = np.searchsorted(ordered, keys - 1j * distance, side="right")
    return np.maximum(np.searchsorted(ordered, keys + 1j * distance) - below, 0)
