"""Formulas that compare columns of labels."""

import numpy as np
import pandas as pd
import pytest

from marketlab.model.formulas import evaluate

TABLE = pd.DataFrame({"origin": ["us", "jp", "de", "us"], "country": ["us", "us", "fr", "ca"]})


def columns(formula, table):
    variables, gaps = evaluate(formula, table.__getitem__, table.index)
    return dict(zip(variables.names, variables.values.tolist())), gaps


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("I(origin == country)", [1, 0, 0, 0]),
        ("I(origin != country)", [0, 1, 1, 1]),
        ("I(origin == 'us')", [1, 0, 0, 1]),
        ("I(origin != 'us')", [0, 1, 1, 0]),
    ],
)
def test_columns_with_different_labels_are_compared(dtype, term, expected):
    assert columns(f"0 + {term}", TABLE.astype(dtype)) == ({term: expected}, {})


def test_a_compared_column_keeps_its_own_dummies_and_base():
    table = TABLE.astype({"origin": pd.CategoricalDtype(["us", "jp", "de"])})
    assert columns("origin + I(origin == country)", table)[0] == {
        "Intercept": [1, 1, 1, 1],
        "origin[T.jp]": [0, 1, 0, 0],
        "origin[T.de]": [0, 0, 1, 0],
        "I(origin == country)": [1, 0, 0, 0],
    }


def test_an_empty_label_is_a_gap_and_matches_nothing():
    values, gaps = columns(
        "0 + I(origin == country)", TABLE.assign(origin=["us", "jp", None, "us"])
    )
    assert values == {"I(origin == country)": [1, 0, 0, 0]}
    np.testing.assert_array_equal(gaps["origin"], [False, False, True, False])
