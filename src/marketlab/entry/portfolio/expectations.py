"""What firms know before they enter: expected quality and cost, and the shocks around them."""

from typing import Any

import numpy as np
import pandas as pd

from marketlab.demand.base import Demand
from marketlab.entry.portfolio.cells import Cells
from marketlab.entry.portfolio.filling import OUTCOMES
from marketlab.errors import DataError, SpecificationError, listing
from marketlab.model import formulas
from marketlab.model.columns import as_floats, complete_floats, name_rows, refuse
from marketlab.model.market import Market
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables


def terms(formula: str, *markets: Market) -> Variables:
    """A formula's columns over the rows of several Markets, so that categories are coded alike."""
    index = pd.Index(np.concatenate([each._frame.index.to_numpy(object) for each in markets]))
    unknowable = {markets[0]._roles.get(role) for role in OUTCOMES}
    unknowable |= {name for name in OUTCOMES if name not in markets[-1]._frame}

    def lookup(name: str) -> pd.Series:
        if name in unknowable:
            raise SpecificationError(
                f"{formula!r} uses {name!r}, which firms do not know when they decide to enter."
            )
        parts = [each._column(name) for each in markets]
        joined = pd.concat(parts).set_axis(index).rename(name)
        # Joining turns numbered categories into plain numbers, unless both have the same ones.
        categorical = isinstance(parts[0].dtype, pd.CategoricalDtype)
        return joined.astype("category") if categorical else joined

    variables, gaps = formulas.evaluate(formula, lookup, index)
    for name, rows in gaps.items():
        raise DataError(
            f"{name!r} is empty or undefined in {name_rows(index, rows)}. Every potential product "
            "needs it in every market: give it in their table, by market if it varies."
        )
    return variables


def expected(
    argument: str, formula: str | None, column: str, outcome: Array, market: Market, cells: Cells
) -> tuple[Array, Array]:
    """Return the mean in every cell, and the observed rows' residuals, scaled to be unbiased.

    Shocks arrive after entry, so least squares on the products sold suffers from no selection.
    """
    sold = cells.sold >= 0
    if formula is None:
        if column not in cells.market._frame:
            raise SpecificationError(
                f'Give {argument}= a formula, such as "log(hp) + C(brand) + C(market)", or give '
                f"the table of potential products a column {column}."
            )
        given = cells.market._frame[column]
        means, residuals = as_floats(given), outcome.copy()
        advice = f"Give it for the products that are sold too, or give {argument}= a formula."
        refuse(given, ~np.isfinite(means), "is empty or infinite", advice)
        residuals[cells.sold[sold]] -= means[sold]
        return means, residuals

    if column in cells.market._frame and column not in market._frame:
        raise SpecificationError(
            f"Give {argument}= or the column {column}, not both: one of them would be ignored."
        )
    design = terms(formula, market, cells.market).values.T
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    observed, potential = design[: len(market)], design[len(market) :]
    left, singular, right = np.linalg.svd(observed, full_matrices=False)
    rank = int((singular > 1e-10 * singular[0]).sum())
    left, singular, right = left[:, :rank], singular[:rank], right[:rank]
    if (unseen := np.abs(potential - potential @ right.T @ right).max(axis=1) > 1e-7).any():
        raise DataError(
            f"{argument}={formula!r} cannot be predicted in "
            f"{name_rows(cells.market._frame.index, unseen)}: no product that was sold has their "
            "category, or combination of terms. Use a coarser formula."
        )
    if rank >= len(market):
        raise SpecificationError(
            f"{argument}={formula!r} has as many terms as there are sales, which leaves no shocks."
        )
    scores = left.T @ outcome
    residuals = (outcome - left @ scores) * np.sqrt(len(market) / (len(market) - rank))
    return potential @ (right.T @ (scores / singular)), residuals


def quality(formula: str | None, demand: Demand, cells: Cells) -> tuple[Array, Array]:
    """As `expected`. A user's demand shows no utility, so nothing can be fitted to it."""
    market, observed = demand.market, demand._quality()
    if observed is not None:
        return expected("quality", formula, "expected_quality", observed, market, cells)
    if formula is not None:
        raise SpecificationError(
            f"{type(demand).__name__} has no mean utility to fit quality= to. Leave it out, and "
            "give any expected_quality and shock_covariance in the units of price."
        )
    given = cells.market._frame.get("expected_quality")
    means = np.zeros(len(cells.sold)) if given is None else complete_floats(given.fillna(0.0))
    return means, np.zeros(len(market))


def read_covariance(given: Any) -> Array:
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if not (
        matrix.shape == (2, 2)
        and np.isfinite(matrix).all()
        and np.allclose(matrix, matrix.T, rtol=1e-9, atol=0)
        and (np.diag(matrix) >= 0).all()
        and matrix[0, 1] ** 2 <= matrix[0, 0] * matrix[1, 1] * (1 + 1e-9)
    ):
        raise SpecificationError(
            "shock_covariance must be the 2 by 2 covariance matrix of the shocks to quality and "
            f"to log cost, such as [[1.0, 0.02], [0.02, 0.01]], not {given!r}."
        )
    return matrix


def covariates(stage: str, formula: str | None, cells: Cells) -> dict[str, Array]:
    """Each term of a fixed cost's mean in every cell, by the name of its parameter."""
    variables = Variables((), np.zeros(0)) if formula is None else terms(formula, cells.market)
    found = dict(zip(variables.names, variables.values))
    found.pop(formulas.INTERCEPT, None)
    if clash := found.keys() & {"mean", "sd"}:
        raise SpecificationError(f"Rename the column {listing(clash)}: a parameter has its name.")
    if stage == "portfolio":
        for name, values in found.items():
            if cells.products.varies(values).any():
                raise DataError(
                    f"A portfolio cost is paid once a product, but {name!r} differs across markets."
                )
    return {f"{stage}_{name}": values for name, values in found.items()}
