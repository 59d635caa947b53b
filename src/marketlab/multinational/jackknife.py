"""The cluster jackknife, to first order, for a regression with two sets of fixed effects.

A sandwich understates errors where a cluster has a large part in the effects that it shares with
other clusters, however many rows there are. In sourcing, each country is one of a brand's few
plants. Leaving out each cluster, and refitting the effects too, allows for that.
"""

from collections.abc import Sequence

import numpy as np

from marketlab.numerics.arrays import Array, Groups

# A row with all but this much of its level's weight is fitted exactly, and informs nothing.
_ALONE = 1e-9
# Effects are only relative, and the left-out cluster's own have no rows. This pins them at 0.
_RIDGE = 1e-11
# The least part of the information on a slope that must remain without a cluster.
_LEAST_LEFT = 1e-6


def leave_each_out(
    within: Array, scores: Array, weights: Array, sets: Sequence[Groups], clusters: Groups
) -> tuple[Array, Array]:
    """Return one Newton step in the slopes without each cluster, and flags of slopes then lost.

    `within` holds the regressors, net of both `sets`. One set is nested in the clusters. The other
    has at most one row of a cluster in each level, so leaving rows out has a closed form.
    """
    from scipy import sparse

    nested, shared = sorted(sets, key=lambda each: bool(each.varies(clusters.ids).any()))
    totals, levels = shared.sum(weights), nested.sum(weights)
    rest = 1 - weights / totals[shared.ids]
    inflation = np.where(rest > _ALONE, 1 / np.maximum(rest, _ALONE), 0)

    # In these units, the whole sample's information on the slopes is the identity.
    inverse = np.linalg.inv(np.linalg.qr((within * np.sqrt(weights)).T, mode="r"))
    regressors = inverse.T @ (within - shared.total(within * weights) / shared.total(weights))
    unit = levels**-0.5
    entries = weights / totals[shared.ids] * unit[nested.ids], (shared.ids, nested.ids)
    means = sparse.csr_array(entries, shape=(shared.count, nested.count))
    effects = (1 + _RIDGE) * np.eye(nested.count) - (means.T * totals @ means).toarray()

    steps, lost = np.zeros((len(within), clusters.count)), np.zeros(len(within), dtype=bool)
    by_cluster = np.split(np.argsort(clusters.ids, kind="stable"), clusters.sizes.cumsum()[:-1])
    for step, rows in zip(steps.T, by_cluster):
        x, dummies = regressors[:, rows], -means[shared.ids[rows]].toarray().T
        dummies[nested.ids[rows], np.arange(len(rows))] += unit[nested.ids[rows]]
        weight, score = weights[rows] * inflation[rows], scores[rows] * inflation[rows]
        cross = dummies * weight @ x.T
        refit = np.linalg.solve(effects - dummies * weight @ dummies.T, cross).T
        left, directions = np.linalg.eigh(np.eye(len(x)) - x * weight @ x.T - refit @ cross)
        known = left > _LEAST_LEFT
        pull = directions.T @ (x @ score + refit @ (dummies @ score))
        moves = inverse @ directions
        step -= moves[:, known] @ (pull[known] / left[known])
        lost |= (moves[:, ~known] ** 2).sum(axis=1) > _LEAST_LEFT * (moves**2).sum(axis=1)
    return steps, lost
