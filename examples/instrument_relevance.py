"""Which instruments tell Bertrand from Cournot? The six experiments of Duarte et al. (2026).

The data are synthetic, with the design of the paper's Appendix C and a price coefficient of -1.
The paper's Table 11 does not give its price coefficient, so the pattern carries over but the
digits do not.

    python examples/instrument_relevance.py [markets]
"""

import sys

import pandas as pd

import marketlab as ml

EXPERIMENTS = {
    1: (0.0, "rival_w1"),
    2: (-0.5, "rival_w1"),
    3: (-0.5, "rival_w1 + rival_w2"),
    4: (-0.5, "rival_w1 + x1"),
    5: (-0.5, "rival_w1 + rival_x1"),
    6: (-0.5, "x1 + rival_x1"),
}
MODELS = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}


def run(markets: int) -> pd.DataFrame:
    """Return one row an experiment. Bertrand is true, so a negative T is right."""
    demands = {}
    for slope in (0.0, -0.5):
        frame = ml.datasets.synthetic_duopolies(markets, cost_slope=slope, seed=0)
        demands[slope] = ml.Logit(ml.Market.from_frame(frame), price_coefficient=-1)

    rows = {}
    for number, (slope, instruments) in EXPERIMENTS.items():
        rows[number] = row = {"cost slope": slope, "instruments": instruments}
        cost = ml.LinearCost("w1 + w2", scale=slope != 0)
        try:
            test = ml.compare_conduct(demands[slope], MODELS, cost, instruments)
        except ml.SpecificationError as error:
            print(f"Experiment {number}: {error}\n")
            row["verdict"] = "degenerate"
            continue
        pair = test.to_frame().iloc[0]
        row["verdict"] = "rejects Cournot" if test.confidence_set == ["Bertrand"] else "undecided"
        row |= {"T": pair["t"], "F": pair["f"], "strength": "weak" if pair["weak"] else "strong"}
        for name, supply in test.supplies.items() if slope else ():
            row[f"slope, {name}"] = supply.regression.coefficients["output"]
            row[f"error, {name}"] = supply.regression.standard_errors["output"]
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    table = run(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
    print(table.to_string(float_format="{:,.2f}".format, na_rep=""))
