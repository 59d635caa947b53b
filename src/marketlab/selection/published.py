"""The variance printed in Appendix B of Duarte et al. (2026), kept for replication.

Its powers of the weighting matrix make it depend on the instruments' units.
"""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.iv import Variables
from marketlab.selection.moments import Moments


def published_scores(moments: Moments, instruments: Variables) -> Array:
    """Return 2 g' W^(1/2) psi for each row, in the paper's notation."""
    design, shock = moments.basis.design, moments.shock
    n, rank = len(shock), len(moments.values)
    kept = [instruments.names.index(name) for name in design.instrument_names]
    z_r = design.partial(instruments.values[kept])[0]
    q_hat = design.first_stage.T @ design.instruments
    loadings = np.linalg.solve(q_hat @ q_hat.T, q_hat @ z_r.T)
    z_e = z_r - loadings.T @ q_hat

    vectors, roots, _ = np.linalg.svd(z_e / np.sqrt(n), full_matrices=False)
    vectors, roots = vectors[:, :rank], roots[:rank]
    g = z_e @ shock / n

    def power(exponent: float) -> Array:
        """W to a power, times g."""
        return vectors @ (roots ** (-2 * exponent) * (vectors.T @ g))

    left, right, misfit = power(5 / 4), power(3 / 4), moments.misfit / n
    scores = 2 * (power(1) @ z_e) * shock - (left @ z_e) * (right @ z_e) - misfit
    whitened = np.linalg.solve(z_r @ z_r.T / n, z_r)
    q_e = design.endogenous - q_hat
    scores += (power(1 / 4) @ whitened) * (loadings @ right @ q_e)
    return scores + (power(-1 / 4) @ whitened) * (loadings @ left @ q_e)
