"""Head and Mayer's (2018) printed coefficients against their printed frictions."""

import copy

import numpy as np
import pandas as pd
import pytest

import marketlab as ml
from marketlab.multinational import BrandParameters
from marketlab.multinational.brands import published
from marketlab.multinational.brands.identification import structural_values

TERMS = ["home", "home:developing", "log(distance)", "language", "agreement"]
TABLE_4 = {
    ("trade", ""): [-0.126, None, 0.042, 0.005, -0.032],
    ("production", ""): [-0.292, None, -0.022, 0.028, -0.064],
    ("marketing", ""): [-0.211, 0.007, 0.088, -0.075, 0.010],
    ("model_entry", ""): [-0.856, -4.674, 0.078, -0.165, -0.708],
    ("brand_entry", ""): [-1.206, -2.231, -0.016, -0.029, -0.278],
}
SCALARS_4 = {
    ("sourcing_elasticity", ""): 7.70,
    ("demand_elasticity", ""): 3.87,
    ("model_entry_sd", ""): 5.61,
    ("brand_entry_sd", ""): 1.68,
}
TABLE_6 = {
    ("marketing", "small"): [-0.123, -0.045, 0.086, -0.049, -0.010],
    ("model_entry", "small"): [0.318, -2.660, -0.066, -0.149, -0.138],
    ("marketing", "big"): [-0.063, 0.077, 0.044, -0.054, 0.021],
    ("model_entry", "big"): [-1.757, -1.119, 0.443, -0.112, -1.584],
    ("marketing", "mpv"): [-0.031, 0.058, 0.041, -0.046, 0.013],
    ("model_entry", "mpv"): [-1.427, 0.368, 0.885, 0.397, -0.395],
    ("marketing", "suv"): [-0.100, 0.072, 0.022, -0.093, 0.031],
    ("model_entry", "suv"): [-4.225, -16.950, 2.517, -1.074, -2.872],
    ("marketing", "sport"): [-2.641, 2.496, 0.339, -0.478, -0.359],
    ("model_entry", "sport"): [-2.115, 3.071, 0.321, -0.502, -0.355],
    ("brand_entry", ""): [-1.476, -1.901, 0.104, 0.359, -0.640],
}
SEGMENTS = ["small", "big", "mpv", "suv", "sport"]
SCALARS_6 = {
    **{("demand_elasticity", k): v for k, v in zip(SEGMENTS, [4.44, 6.04, 6.26, 5.56, 0.46])},
    **{("model_entry_sd", k): v for k, v in zip(SEGMENTS, [3.61, 9.54, 7.17, 30.73, 3.05])},
    ("brand_entry_sd", ""): 1.77,
}
HALF_DIGIT = 0.0005


def rounding(coefficients):
    """The most that each parameter can move, with every coefficient within half a digit."""
    moved = copy.deepcopy(coefficients)
    base, total = pd.Series(structural_values(*moved)), 0
    for equation in (moved[0], *moved[1].values(), *moved[2].values(), moved[3]):
        for name, value in equation.items():
            equation[name] = value + HALF_DIGIT
            total += (pd.Series(structural_values(*moved)) - base).abs()
            equation[name] = value
    return total


def misprints(by_segment, table, scalars):
    found = BrandParameters.head_mayer(by_segment=by_segment).to_frame()["value"]
    slack = rounding(published.BY_SEGMENT if by_segment else published.ONE_MARKET)
    printed = {
        (name, term, segment): (value, HALF_DIGIT)
        for (name, segment), values in table.items()
        for term, value in zip(TERMS, values, strict=True)
        if value is not None
    }
    printed |= {(name, "", k): (value, 10 * HALF_DIGIT) for (name, k), value in scalars.items()}
    return {
        key: round(found[key], 3)
        for key, (value, half) in printed.items()
        if abs(found[key] - value) > slack[key] + half
    }


def test_table_3_gives_table_4():
    assert misprints(False, TABLE_4, SCALARS_4) == {}


def test_table_5_gives_table_6():
    # Table 6 prints 6.04 for big cars, where Table 5's 6.046 rounds to 6.05.
    assert misprints(True, TABLE_6, SCALARS_6) == {("demand_elasticity", "", "big"): 6.046}


def test_the_figures_in_the_text():
    paper = BrandParameters.head_mayer()
    assert paper.scale_elasticity == pytest.approx(-0.035, abs=HALF_DIGIT)
    assert paper.headquarters_share == pytest.approx(0.37, abs=0.005)


def test_ad_valorem_equivalents_by_hand():
    slopes = {"trade": np.log(1.2), "production": 0.0, "marketing": np.log(0.9)}
    frictions = pd.DataFrame(slopes | {"model_entry": np.log(4)}, ["agreement"])
    parameters = BrandParameters(
        sourcing_elasticity=8, demand_elasticity=3, model_entry_sd=2, frictions=frictions
    )
    # Halving its cost quadruples a model's profit, with a demand elasticity of 3.
    assert list(parameters.ad_valorem().loc["agreement"]) == pytest.approx([0.2, 0, -0.1, 0.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"demand_elasticity": {"a": 3}, "model_entry_sd": {"b": 2}}, "same segments"),
        ({"frictions": pd.DataFrame({"freight": [0.1]})}, "frictions is a DataFrame"),
        ({"sourcing_elasticity": np.nan}, "sourcing_elasticity"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    usual = {"sourcing_elasticity": 8, "demand_elasticity": 3, "model_entry_sd": 2}
    with pytest.raises(ml.SpecificationError, match=message):
        BrandParameters(**usual | given)
