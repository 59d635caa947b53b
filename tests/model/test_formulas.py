"""Formulas: comparing labels, and arithmetic on numbers."""

import numpy as np
import pandas as pd
import pytest

from marketlab.errors import SpecificationError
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


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "Int8", "float32"])
def test_small_numbers_do_not_overflow_or_round(dtype):
    table = pd.DataFrame({"a": [3, 120, 127], "b": [100, 2, 127]}).astype(dtype)
    values = columns("0 + I(a**5) + I(a - b) + a:b", table)[0]
    assert list(values.values()) == [[3**5, 120**5, 127**5], [-97, 118, 0], [300, 240, 127**2]]


def test_whole_numbers_name_their_categories_without_decimals():
    table = pd.DataFrame({"doors": [2, 4, 4], "doors_open": [1, 2, 100]}, dtype="int8")
    assert columns("C(doors) + I(doors_open**2)", table)[0] == {
        "Intercept": [1, 1, 1],
        "C(doors)[T.4]": [0, 1, 1],
        "I(doors_open ** 2)": [1, 4, 10_000],
    }


NUMBERS = pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 7]})


@pytest.mark.parametrize("formula", ["a / b", "a + a**2", "log(a)**2", "a^2", "a - b", "I(a^2)"])
def test_arithmetic_is_not_read_as_an_operation_on_terms(formula):
    with pytest.raises(SpecificationError, match=r"inside I\(\)|power with \*\*"):
        columns(formula, NUMBERS)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("(a + b)**2 - 1", ["a", "b", "a:b"]),
        ("0 + a * b - a", ["b", "a:b"]),
        ("0 + log(a / b) + I(a - b)", ["log(a / b)", "I(a - b)"]),
    ],
)
def test_operations_on_terms_are_kept(formula, names):
    assert list(columns(formula, NUMBERS)[0]) == names
