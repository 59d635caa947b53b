"""Compiled Bertrand conditions for mixed logit.

Products are sorted by firm, and `starts` marks each firm's first. Firms' blocks are stored side by
side in one matrix: row j holds its entries for the products of its own firm, from column 0.
"""

import numpy as np

from marketlab.numerics.arrays import Array
from marketlab.numerics.compiling import compiler

_compiled = compiler(fastmath={"reassoc", "contract"}, error_model="numpy")


@_compiled
def _block_products(left: Array, right: Array, out: Array) -> None:
    """Fill the lower triangle of left @ right.T, in tiles that reuse each load."""
    last = len(left) - 1
    for j in range(0, last + 1, 3):
        j1, j2 = min(j + 1, last), min(j + 2, last)
        a, b, c = left[j], left[j1], left[j2]
        for k in range(0, j + 1, 3):
            k1, k2 = min(k + 1, last), min(k + 2, last)
            x, y, z = right[k], right[k1], right[k2]
            ax = ay = az = bx = by = bz = cx = cy = cz = 0.0
            for i in range(len(a)):
                ax, ay, az = ax + a[i] * x[i], ay + a[i] * y[i], az + a[i] * z[i]
                bx, by, bz = bx + b[i] * x[i], by + b[i] * y[i], bz + b[i] * z[i]
                cx, cy, cz = cx + c[i] * x[i], cy + c[i] * y[i], cz + c[i] * z[i]
            out[j, k], out[j, k1], out[j, k2] = ax, ay, az
            out[j1, k], out[j1, k1], out[j1, k2] = bx, by, bz
            out[j2, k], out[j2, k1], out[j2, k2] = cx, cy, cz


@_compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_compiled
def _cholesky(block: Array) -> int:
    """Factor a lower triangle in place. Return the first pivot that is not positive, or -1."""
    for j in range(len(block)):
        for k in range(j):
            block[j, k] = (block[j, k] - _dot(block[j, :k], block[k, :k])) / block[k, k]
        pivot = block[j, j] - _dot(block[j, :j], block[j, :j])
        block[j, j] = np.sqrt(pivot)
        if not pivot > 0:
            return j
    return -1


@_compiled
def solve_blocks(factors: Array, starts: Array, right: Array) -> Array:
    """Solve each firm's system, given its Cholesky factor."""
    x = right.copy()
    for firm in range(len(starts) - 1):
        block, part = factors[starts[firm] : starts[firm + 1]], x[starts[firm] : starts[firm + 1]]
        for j in range(len(part)):
            part[j] = (part[j] - _dot(block[j, :j], part[:j])) / block[j, j]
        for j in range(len(part) - 1, -1, -1):
            part[j] /= block[j, j]
            for k in range(j):
                part[k] -= block[j, k] * part[j]
    return x


@_compiled
def slope_blocks(scaled: Array, own: Array, starts: Array) -> Array:
    """Return the lower triangles of each firm's block of -ds/dp = diag(own) - scaled scaled'."""
    blocks = np.zeros((len(own), np.diff(starts).max()))
    for firm in range(len(starts) - 1):
        first, stop = starts[firm], starts[firm + 1]
        _block_products(scaled[first:stop], scaled[first:stop], blocks[first:stop])
        for j in range(first, stop):
            blocks[j] *= -1
            blocks[j, j - first] += own[j]
    return blocks


@_compiled
def factor_blocks(blocks: Array, starts: Array) -> Array:
    """Factor each firm's block in place, and flag the products at which that fails."""
    failed = np.zeros(len(blocks), dtype=np.bool_)
    for firm in range(len(starts) - 1):
        pivot = _cholesky(blocks[starts[firm] : starts[firm + 1]])
        if pivot >= 0:
            failed[starts[firm] + pivot] = True
    return failed


@_compiled
def second_derivatives(
    scaled: Array, root: Array, sensitivity: Array, margins: Array, keep: Array, starts: Array
) -> tuple[Array, Array, Array, Array]:
    """Return the pieces of the conditions' derivative in prices, at fixed margins m.

    With probabilities S = scaled / root, and M each agent's expected margin for the firm, that
    derivative is `cross @ scaled.T - diag(diagonal) - pairs * m`, the last within firms. The
    fourth piece is the lower triangle of each firm's block of (scaled * 2 a M) @ scaled.T.
    """
    products, agents = scaled.shape
    cross, diagonal = np.empty((products, agents)), np.empty(products)
    width = np.diff(starts).max()
    pairs, curved = np.zeros((products, width)), np.zeros((products, width))
    work, expected = np.empty((width, agents)), np.empty(agents)
    for firm in range(len(starts) - 1):
        first, stop = starts[firm], starts[firm + 1]
        expected[:] = 0
        for j in range(first, stop):
            row, margin = scaled[j], margins[j]
            for i in range(agents):
                expected[i] += margin * row[i]
        for i in range(agents):
            expected[i] *= sensitivity[i] / root[i]
        for j in range(first, stop):
            row, out, spare, total = scaled[j], cross[j], work[j - first], 0.0
            kept, margin = keep[j], margins[j]
            for i in range(agents):
                gain = kept - sensitivity[i] * margin + expected[i]
                total += row[i] * root[i] * gain
                out[i], spare[i] = row[i] * (gain + expected[i]), row[i] * sensitivity[i]
            diagonal[j] = total
        _block_products(work[: stop - first], scaled[first:stop], pairs[first:stop])
        for j in range(first, stop):
            row, spare = scaled[j], work[j - first]
            for i in range(agents):
                spare[i] = 2 * row[i] * expected[i]
        _block_products(work[: stop - first], scaled[first:stop], curved[first:stop])
    return cross, diagonal, pairs, curved


@_compiled
def multiply_blocks(blocks: Array, starts: Array, x: Array) -> Array:
    """Multiply by symmetric blocks, given their lower triangles."""
    result = np.zeros(len(x))
    for firm in range(len(starts) - 1):
        first = starts[firm]
        for j in range(first, starts[firm + 1]):
            result[j] += _dot(blocks[j, : j - first + 1], x[first : j + 1])
            for k in range(first, j):
                result[k] += blocks[j, k - first] * x[j]
    return result


@_compiled
def to_single(matrix: Array, scale: Array, columns: Array) -> Array:
    """Scale the rows into single precision, without entries whose squares would be subnormal."""
    out = np.empty((len(matrix), len(columns)), np.float32)
    for j in range(len(matrix)):
        row, target, factor = matrix[j], out[j], scale[j]
        for i in range(len(columns)):
            value = row[columns[i]] * factor
            target[i] = value if abs(value) > 1e-17 else 0.0
    return out


@_compiled
def substitute(lower: Array, right: Array, transposed: bool) -> Array:
    """Solve with a triangular factor, or with its transpose, for many right-hand sides in place.

    SciPy has this, but its BLAS threads and NumPy's slow each other down severalfold.
    """
    count = len(lower)
    for step in range(count):
        j = count - 1 - step if transposed else step
        for i in range(right.shape[1]):
            right[j, i] /= lower[j, j]
        for k in range(j) if transposed else range(j + 1, count):
            weight = lower[j, k] if transposed else lower[k, j]
            for i in range(right.shape[1]):
                right[k, i] -= weight * right[j, i]
    return right
