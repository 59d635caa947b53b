"""A fitted gravity regression, as users see it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import counted, listing
from marketlab.io.saveable import Saveable
from marketlab.numerics.arrays import Array, read_only


class GravityFit(Saveable, Summarised):
    """A regression with absorbed fixed effects, from `gravity` or from a trade model.

    Standard errors are robust to heteroskedasticity, or clustered, with no small-sample factor. In
    a `BrandModel` they come from the jackknife over clusters.

    Attributes:
        observations: The number of rows in the regression.
        separated: The number of rows left out because the model predicts them perfectly.
    """

    def __init__(
        self,
        names: Sequence[str],
        coefficients: Array,
        covariance: Array,
        *,
        kept: Array,
        fitted: Array,
        effects: Mapping[str, Array],
        title: str,
        method: str,
        clusters: int | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        """`kept` and `fitted` go by input row, and `clusters` counts those among the kept rows."""
        self._names = tuple(names)
        self._coefficients = read_only(np.array(coefficients, dtype=float))
        self._covariance = read_only(np.array(covariance, dtype=float))
        self._kept = read_only(np.array(kept, dtype=bool))
        self._fitted = read_only(np.array(fitted, dtype=float))
        self._effects = {name: read_only(np.array(each, float)) for name, each in effects.items()}
        self._title, self._method, self._notes = title, method, tuple(notes)
        self._clusters = clusters
        self.observations = int(self._kept.sum())
        self.separated = len(self._kept) - self.observations

    @property
    def coefficients(self) -> pd.Series:
        """The estimates. A collinear term has none."""
        return pd.Series(self._coefficients, list(self._names), name="estimate", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance matrix."""
        return pd.DataFrame(self._covariance, list(self._names), list(self._names), copy=True)

    @property
    def standard_errors(self) -> pd.Series:
        """The estimates' standard errors."""
        errors = np.sqrt(np.diag(self._covariance))
        return pd.Series(errors, list(self._names), name="standard_error")

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates, their standard errors and their ratio."""
        table = pd.concat([self.coefficients, self.standard_errors], axis=1)
        return table.assign(z=table["estimate"] / table["standard_error"]).rename_axis("term")

    def summary(self) -> Summary:
        return Summary(self._title, self._table("Estimates"))

    def _table(self, title: str) -> Table:
        effects = f", with fixed effects for {listing(self._effects)}" * bool(self._effects)
        errors = "robust errors"
        if self._clusters is not None:
            errors = f"clustered errors ({counted(self._clusters, 'cluster')})"
        notes = [f"{self._method} on {counted(self.observations, 'row')}{effects}; {errors}."]
        if self.separated:
            notes.append(
                f"Left out {counted(self.separated, 'separated row')}, which the regressors or "
                "fixed effects predict perfectly."
            )
        frame = self.to_frame().rename(columns={"standard_error": "standard error"})
        return Table(title, frame, {"z": ".2f"}, (*notes, *self._notes))
