"""The kernel against the benchmark's plain NumPy version of Algorithm 1."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import marketlab as ml

squeeze = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "plain_squeeze.py")["squeeze"]


@pytest.mark.parametrize(
    ("size", "plant", "entry"),
    [
        ((48, 460, 24, 56, 10), (11, 4.5), (3, 3)),
        ((6, 40, 5, 9, 4), (4, 1), (2, 1)),
        ((3, 8, 1, 4, 2), (4, 2), (4, 2)),
    ],
)
def test_the_same_squeeze_and_never_looser_bounds(size, plant, entry):
    data = ml.datasets.synthetic_plant_game(*size)
    game = ml.entry.PlantLocationGame(data)
    costs = [each.values for each in game.draw_fixed_costs(plant, entry, -5)]
    expected = squeeze(data, *costs)
    for found, values in zip(
        game.solve(*costs, branch=False, value_function=False).data.values(), expected
    ):
        np.testing.assert_array_equal(found, values)
    final = [each.values for each in game.solve(*costs).data.values()]
    assert all(
        (expected[k] <= final[k]).all() and (final[k + 1] <= expected[k + 1]).all() for k in (0, 2)
    )
