"""What every figure shares. Global matplotlib settings are never touched."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def plain(label: Any) -> str:
    """Keep matplotlib from reading a user's dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def prepare_axes(ax: "Axes | None", size: tuple[float, float] = (6.5, 4.0)) -> "Axes":
    """Return the caller's axes, or those of a new figure, without the top and right frame."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_bars(table: "pd.DataFrame", title: str, unit: str, ax: "Axes | None") -> "Axes":
    """Draw a bar for each row, with its columns stacked outward from zero."""
    ax, values = prepare_axes(ax, (6.5, 1.5 + 0.24 * len(table))), table.fillna(0).to_numpy(float)
    for k, name in enumerate(table.columns):
        left = (values[:, :k] * (values[:, :k] * values[:, [k]] > 0)).sum(axis=1)
        ax.barh(range(len(table)), values[:, k], 0.7, left, color=colour(k), label=plain(name))
    ax.axvline(0, color="0.4", linewidth=0.8)
    ax.set_yticks(range(len(table)), [plain(label) for label in table.index])
    ax.use_sticky_edges = False
    ax.set(ylim=(len(table) - 0.4, -0.6), xlabel=unit)
    return headed(ax, title, table.shape[1])


def headed(ax: "Axes", title: str, series: int) -> "Axes":
    """Add the title and, if there are several series, a legend under it."""
    ax.set_title(plain(title), pad=26 if series > 1 else None)
    if series > 1:
        ax.legend(frameon=False, ncols=series, loc="lower center", bbox_to_anchor=(0.5, 0.99))
    return ax
