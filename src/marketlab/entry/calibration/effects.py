"""The levels of two sets of fixed effects, which prediction needs and absorption discards."""

import numpy as np

from marketlab.errors import listing
from marketlab.model.labels import Labelled
from marketlab.model.sample import Sample
from marketlab.numerics.arrays import Array, Groups


def split_effects(
    total: Array, units: Labelled, places: Labelled, sample: Sample, what: str
) -> tuple[Array, Array]:
    """Return the least-squares effects of units and of places; NaN for one with no rows.

    Places average zero over the rows, in each set of them that shared units link. Where there
    are several such sets that is an assumption, and the sample is told.
    """
    from scipy.sparse.csgraph import connected_components

    counts = np.zeros((units.count, places.count))
    np.add.at(counts, (units.ids, places.ids), 1)
    per_unit = np.maximum(units.sizes, 1)
    links = counts.T @ (counts / per_unit[:, None])
    within = total - (units.sum(total) / per_unit)[units.ids]
    blocks = Groups.of(connected_components(links > 0, directed=False)[1])
    # Adding each block's mean to the normal equations picks the solution where it is zero.
    weights = np.maximum(places.sizes, 1)
    means = (blocks.ids[:, None] == blocks.ids) * np.outer(weights, weights) / weights.sum()
    by_place = np.linalg.solve(np.diag(places.sizes) - links + means, places.sum(within))
    by_unit = units.sum(total - by_place[places.ids]) / per_unit

    apart = (places.sizes > 0) & (blocks.ids != blocks.sum(places.sizes).argmax())
    if apart.any():
        sample.note(
            f"No {units.noun} links {listing(places.labels[apart])} to the other {places.noun}s, "
            f"so their effects on {what} are not identified. Each unlinked set is taken to be "
            f"average, and its {units.noun}s to account for the gap."
        )
    return np.where(units.sizes > 0, by_unit, np.nan), np.where(places.sizes > 0, by_place, np.nan)


def fill_effects(effects: Array, groups: Labelled, sample: Sample, what: str) -> Array:
    """Give a level that the regression never saw the mean effect of its rows."""
    unseen = np.isnan(effects)
    if unseen.any():
        sample.note(
            f"No usable price reveals the {what} of {groups.noun} "
            f"{listing(groups.labels[unseen])}: the mean {groups.noun} effect stands in."
        )
    return np.where(unseen, effects[groups.ids].mean(), effects)
