"""Each column's value in every cell. What the data leave in doubt stays empty."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from marketlab.model.columns import as_floats
from marketlab.model.labels import Labelled, fold
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array, Groups

#: What pricing decides, and so cannot be known of a product that is not sold.
OUTCOMES = ("price", "share", "quantity", "production")
_IDS = ("firm", "origin", "headquarters", "market", "destination", "period")

#: Groups of the observed rows, and an observed row in each cell's group, or -1.
Level = tuple[Groups, Array]


class Filler:
    """A cell takes its own sale's value, or else the table's, or else one that sales imply.

    The arrays hold each cell's market, row in the table, sale and like product, or -1 for none.
    """

    def __init__(
        self,
        market: Market,
        table: pd.DataFrame,
        where: Array,
        listed: Array,
        sold: Array,
        like: Array,
    ) -> None:
        self._market, self._table, self._where = market, table, where
        self._listed, self._sold = listed, sold
        markets, products = market._ids["market"], market._ids["product"]
        self._by_market: Level = markets, markets.first[where]
        self._by_product: Level = products, np.where(like >= 0, products.first[like], -1)

    def frame(self, products: Labelled) -> pd.DataFrame:
        market, roles, ids = self._market, self._market._roles, self._market._ids
        # A column can look constant within markets by chance, so those of known level keep to it.
        known = {"firm": self._column(roles["firm"], self._of_product(roles["firm"]))}
        if "origin" in roles:
            known["origin"] = self._column(roles["origin"], self._of_product(roles["origin"]))
        if (name := roles.get("headquarters")) and name != roles.get("origin"):
            by_firm = ids["firm"], _matching(ids["firm"].values, known["firm"])
            rows = self._implied(name, [by_firm])
            rows = np.where(rows >= 0, rows, self._of_product(name))
            known["headquarters"] = self._column(name, rows)
        places = [role for role in ("origin", "headquarters") if role in known]
        routes = [self._by_route(role, known[role]) for role in places]
        homes = [self._by_home(role, known[role]) for role in places if "destination" in ids]
        levels: dict[Any, list[Level]] = {roles.get("tariff"): routes[:1]}
        levels |= {roles.get(r): [self._by_market, *routes] for r in ("sales_tax", "unit_tax")}
        for role in ("market", "destination", "period", "size"):
            levels[roles.get(role)] = [self._by_market]
        every = [self._by_market, *homes, self._by_product, *routes]

        columns = {roles[role]: values for role, values in known.items()}
        left_out = {*columns, *(roles.get(role) for role in (*OUTCOMES, "product"))}
        for name in dict.fromkeys([*market._frame, *self._table]):
            if name not in left_out:
                columns[name] = self._column(name, self._implied(name, levels.get(name, every)))
        labels = [f"{j} in {m}" for j, m in zip(products.values, market.markets[self._where])]
        frame = pd.DataFrame({roles["product"]: products.values, **columns})
        return frame.set_axis(pd.Index(labels, name="row"))

    def _by_route(self, role: str, countries: pd.Series) -> Level:
        ids = self._market._ids
        seen = zip(ids["market"].ids, ids[role].values)
        return ids["market"].cross(ids[role]), _matching(seen, zip(self._where, countries))

    def _by_home(self, role: str, countries: pd.Series) -> Level:
        """Whether a product is in its own country, as a dummy for home bias is."""
        ids = self._market._ids
        sold_in = np.array([fold(each) for each in ids["destination"].values])
        seen = sold_in == [fold(each) for each in ids[role].values]
        wanted = sold_in[self._by_market[1]] == [fold(each) for each in countries]
        return Labelled.from_values(seen, "home"), _matching(seen, wanted)

    def _of_product(self, name: str) -> Array:
        """A sale of the like product, if all of that product's sales agree."""
        products, rows = self._by_product
        mixed = products.ids[products.varies(pd.factorize(self._market._frame[name])[0])]
        return np.where(np.isin(products.ids[rows], mixed), -1, rows)

    def _implied(self, name: str, levels: list[Level]) -> Array:
        """A sale in the cell's group at the first level within which the column never varies."""
        rows = np.full(len(self._sold), -1)
        if name not in self._market._frame:
            return rows
        codes = pd.factorize(self._market._frame[name])[0]
        constant = [level for level in levels if not level[0].varies(codes).any()]
        # Groups of one row are constant whatever the column, and so are the last resort.
        shown = [each for groups, each in constant if groups.count < len(codes)]
        rows, *others = shown or [each for _, each in constant[:1]] or [rows]
        for other in others:
            rows = np.where((other >= 0) & (codes[other] != codes[rows]), -1, rows)
        return rows

    def _column(self, name: str, implied: Array) -> pd.Series:
        frame, roles = self._market._frame, self._market._roles
        if name not in frame:
            return _first_given([(self._table[name], self._listed)])
        observed = frame[name]
        sources = [(observed, self._sold), (observed, implied)]
        if name in self._table:
            given = _as_in(observed, self._table[name], name in map(roles.get, _IDS))
            # Expectations are not data, and a clash about the firm is refused later.
            leads = name in ("expected_quality", "expected_log_cost", roles["firm"])
            sources.insert(0 if leads else 1, (given, self._listed))
        return _first_given(sources)


def _matching(seen: Any, wanted: Any) -> Array:
    rows = {fold(key): row for row, key in enumerate(seen)}
    return np.array([rows.get(fold(key), -1) for key in wanted])


def _as_in(observed: pd.Series, given: pd.Series, is_id: bool) -> pd.Series:
    """Spell labels as the Market does, or else "ford" would be a new rival of "Ford"."""
    if is_numeric_dtype(observed) and not is_bool_dtype(observed) and not is_id:
        if is_numeric_dtype(given) and not is_bool_dtype(given):
            return given
        return pd.Series(as_floats(given))
    known = Labelled.from_values(observed, "label")
    labels = known.labels.tolist()
    if is_bool_dtype(observed):
        return pd.Series([bool(x) if x in (0, 1) else x for x in as_floats(given)], dtype=object)

    def spelt(label: Any) -> Any:
        if pd.isna(label) or not fold(label):
            return None
        return labels[codes[0]] if (codes := known.find(label)) else label

    return pd.Series([spelt(label) for label in given], dtype=object)


def _first_given(sources: list[tuple[pd.Series, Array]]) -> pd.Series:
    cells = np.full(len(sources[0][1]), None, dtype=object)
    for values, rows in reversed(sources):
        given = (rows >= 0) & values.notna().to_numpy()[rows]
        cells[given] = values.to_numpy(dtype=object)[rows[given]]
    column, last = pd.Series(cells).infer_objects(), sources[-1][0]
    if isinstance(last.dtype, pd.CategoricalDtype):
        # The user's order decides which category is the base.
        seen = column.dropna().drop_duplicates().tolist()
        order = [label for label in last.cat.categories if label in seen]
        return pd.Series(pd.Categorical(cells, order + [x for x in seen if x not in order]))
    numeric = all(is_numeric_dtype(values) for values, _ in sources)
    return column.astype(float) if numeric and column.dtype == object else column
