"""LocationCalibration: the frictions behind a calibrated LocationModel, and how well it fits."""

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from marketlab.display.figures import colour
from marketlab.display.summary import Summarised, Summary
from marketlab.display.table import Table
from marketlab.errors import DataWarning
from marketlab.io.saveable import Saveable
from marketlab.multinational.gravity_table import GravityFit
from marketlab.multinational.locations.frictions import KINDS
from marketlab.multinational.locations.targets import Targets
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LocationCalibration(Saveable, Summarised):
    """What `LocationModel.calibrate` found.

    Attributes:
        gravity: The data's PPML regressions, by matrix.
        elasticities: The slope of each log friction in each gravity variable (equation A.2).
        borders: Each log friction's constant for foreign origins, by destination.
        targets: The gravity coefficients in the data, and in the model's own matrices.
    """

    def __init__(
        self,
        targets: Targets,
        fits: dict[str, GravityFit],
        matrices: list[Array],
        slopes: Array,
        borders: Array,
    ) -> None:
        terms, labels = list(targets.terms.names), targets.countries.labels
        self.gravity = fits
        self.elasticities = pd.DataFrame(dict(zip(KINDS, slopes)), terms)
        self.borders = pd.DataFrame(dict(zip(KINDS, borders)), labels)
        coefficients, shares = {}, {}
        pairs = pd.MultiIndex.from_product([labels] * 2, names=["origin", "destination"])
        for name, matrix in zip(fits, matrices):
            coefficients[name, "data"] = fits[name].coefficients[terms]
            with warnings.catch_warnings():
                # The data's regression has already said what is collinear.
                warnings.simplefilter("ignore", DataWarning)
                coefficients[name, "model"] = targets.regress(name, matrix).coefficients[terms]
            for source, values in (("data", targets.matrices[name]), ("model", matrix)):
                shares[name, source] = (values / values.sum(axis=0)).ravel()
        self.targets, self._shares = pd.DataFrame(coefficients), pd.DataFrame(shares, pairs)

    def to_frame(self) -> pd.DataFrame:
        """Return each origin's share of each destination's total, in the data and the model."""
        return self._shares.copy()

    def _foreign(self) -> pd.DataFrame:
        index = self._shares.index
        return self._shares[index.get_level_values(0) != index.get_level_values(1)]

    def summary(self) -> Summary:
        foreign = self._foreign()
        fit = ", ".join(
            f"{foreign[name].corr().iloc[0, 1]:.3f} for {name.replace('_', ' ')}"
            for name in self.gravity
        )
        slopes, targets = (
            each.rename(columns=lambda name: name.replace("_", " "))
            for each in (self.elasticities, self.targets.xs("data", axis=1, level=1))
        )
        error = (self.targets.xs("model", axis=1, level=1) - targets.values).abs().values.max()
        note = f"They are the data's. The model's differ by at most {error:.0e}."
        return Summary(
            "Calibration",
            Table("Elasticities of the frictions", slopes, dict.fromkeys(slopes, ".4f")),
            Table("Gravity coefficients", targets, dict.fromkeys(targets, ".3f"), (note,)),
            f"Shares by pair are not targeted. Their correlation with the data's is {fit}.",
        )

    def plot(self) -> "Figure":
        """Draw the model's foreign shares against the data's, as in the paper's Figure 5."""
        import matplotlib.pyplot as plt

        count, foreign = len(self.gravity), self._foreign()
        figure, axes = plt.subplots(1, count, figsize=(3 * count, 3.2), layout="constrained")
        for ax, name in zip(axes, self.gravity):
            shares = foreign[name][(foreign[name] > 0).all(axis=1)]
            ax.loglog(shares["data"], shares["model"], ".", color=colour(0), alpha=0.5)
            ends = np.array([shares.values.min(), shares.values.max()])
            ax.plot(ends, ends, color="0.6", linewidth=0.8, zorder=0)
            ax.set(title=name.replace("_", " ").capitalize(), xlabel="Share in the data")
            ax.spines[["top", "right"]].set_visible(False)
        axes[0].set_ylabel("Share in the model")
        return figure
