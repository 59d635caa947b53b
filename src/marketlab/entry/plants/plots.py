"""The figure of who makes and sells what, and where."""

from typing import TYPE_CHECKING

import numpy as np

from marketlab.display.figures import colour, plain
from marketlab.entry.plants.state import LOWER, UPPER
from marketlab.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from marketlab.entry.plants.game import PlantLocationGame


def who_does_what(game: "PlantLocationGame", plants: Array, sales: Array) -> "Figure":
    import matplotlib.pyplot as plt
    from matplotlib.colors import PowerNorm
    from matplotlib.ticker import MaxNLocator

    firms, widths = game._firms.labels, [plants.shape[2], sales.shape[2]]
    size = (min(4 + 0.15 * sum(widths), 30), min(2.2 + 0.16 * len(firms), 30))
    figure, axes = plt.subplots(
        1, 2, figsize=size, width_ratios=widths, sharey=True, layout="constrained"
    )
    panels = ((plants, "origin", "Products made"), (sales, "destination", "Products sold"))
    for ax, (bounds, place, title) in zip(axes, panels):
        counts = np.add.reduceat(bounds.astype(int), game._arrays.starts[:-1], axis=1)
        shades = PowerNorm(0.5, 0, max(1, counts[LOWER].max()))
        image = ax.imshow(counts[LOWER], "Blues", shades, aspect="auto")
        rows, columns = np.nonzero(counts[UPPER] > counts[LOWER])
        ax.plot(columns, rows, "x", color=colour(1), markersize=5)
        ax.set_xticks(
            range(bounds.shape[2]), map(plain, game._data[place].values), rotation=90, size=8
        )
        ax.set(title=title, xlabel=place.capitalize())
        figure.colorbar(image, ax=ax, ticks=MaxNLocator(5, integer=True), pad=0.01, aspect=40)
    axes[0].set_yticks(range(len(firms)), map(plain, firms), size=8)
    axes[0].set_ylabel("Firm")
    figure.suptitle("What firms surely do (a cross marks open decisions)")
    return figure
