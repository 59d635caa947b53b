"""A fitted regression, as users see it."""

from functools import cached_property

import numpy as np
import pandas as pd

from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import counted
from marketlab.io.saveable import Saveable
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import IVFit

_WEAK_FIRST_STAGE = 10


class Regression(Saveable, Summarised):
    """A demand or cost regression, from `demand.regression` or `supply.regression`.

    Standard errors are robust to heteroskedasticity, or clustered, with no small-sample factor.

    Attributes:
        observations: The number of rows in the regression.
        dropped: The number of the Market's rows left out of it.
    """

    def __init__(self, title: str, fit: IVFit, sample: Sample, method: str = "2SLS") -> None:
        self._title, self._fit, self._sample, self._method = title, fit, sample, method
        self.observations = fit.design.observations
        self.dropped = len(sample.market) - self.observations

    @property
    def coefficients(self) -> pd.Series:
        """The estimates, endogenous terms first."""
        return pd.Series(self._fit.coefficients, self._fit.names, name="estimate", copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance matrix."""
        return pd.DataFrame(self._covariance, self._fit.names, self._fit.names, copy=True)

    @property
    def standard_errors(self) -> pd.Series:
        """The estimates' standard errors."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self._fit.names, name="standard_error")

    @property
    def first_stage_f(self) -> pd.Series:
        """The instruments' robust F for each endogenous term, conditional on the other terms."""
        strength = self._fit.design.first_stage_f
        return strength.copy() if self._method == "2SLS" else strength.iloc[:0]

    @property
    def residuals(self) -> pd.Series:
        """The unobserved shock of each row in the regression, in the units of its outcome."""
        index = self._sample.market._frame.index[self._sample.rows]
        return pd.Series(self._fit.residual, index, name="residual", copy=True)

    def to_frame(self) -> pd.DataFrame:
        """Return the estimates, their standard errors and their ratio."""
        table = pd.concat([self.coefficients, self.standard_errors], axis=1)
        return table.assign(z=table["estimate"] / table["standard_error"]).rename_axis("term")

    def summary(self) -> Summary:
        return Summary(self._title, self._table("Estimates"))

    @cached_property
    def _covariance(self) -> Array:
        return self._fit.design.covariance(self._fit.influence())

    def _influence(self) -> Array:
        """Every Market row's contribution to the estimates' error; zero if it was left out."""
        influence = np.zeros((len(self._fit.names), len(self._sample.market)))
        influence[:, self._sample.rows] = self._fit.influence()
        return influence

    def _table(self, title: str) -> Table:
        design = self._fit.design
        method = self._method if design.endogenous_names else "OLS"
        effects = f", {counted(len(design.effects), 'set')} of fixed effects" * bool(design.effects)
        errors = "robust errors"
        if design.clusters is not None:
            clusters = counted(int(np.count_nonzero(design.clusters.sizes)), "cluster")
            errors = f"errors clustered by {self._sample.cluster} ({clusters})"
        notes = [f"{method} on {counted(self.observations, 'row')}{effects}; {errors}."]
        frame = self.to_frame().rename(columns={"standard_error": "standard error"})
        return Table(
            title, frame, {"z": ".2f"}, (*notes, *self._strength_notes(), *self._sample.notes)
        )

    def _strength_notes(self, *, only_weak: bool = False) -> tuple[str, ...]:
        notes = []
        for name, value in self.first_stage_f.items():
            if only_weak and value >= _WEAK_FIRST_STAGE:
                continue
            verdict = ", which is weak" if value < _WEAK_FIRST_STAGE else ""
            shown = "undefined with so few clusters" if np.isnan(value) else f"{value:,.1f}"
            notes.append(f"The first-stage F for {name} is {shown}{verdict}.")
        return tuple(notes)
