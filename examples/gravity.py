"""A gravity regression on one year of manufacturing trade, checked against statsmodels.

    python examples/gravity.py trade_flows.csv.gz [year]

The data, on 69 countries in 1986-2006, come with the WTO and UNCTAD's Advanced Guide to Trade
Policy Analysis, and are published on GitHub in pachadotdev/tradepolicy. The file is a CSV with the
columns exporter, importer, pair_id, year, trade, dist, cntg, lang, clny and rta.
"""

import argparse

import numpy as np
import pandas as pd
import statsmodels.api as sm

from marketlab.multinational import gravity

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("path")
parser.add_argument("year", nargs="?", type=int, default=2006)
arguments = parser.parse_args()

flows = pd.read_csv(arguments.path).query(f"year == {arguments.year}")
flows = flows.assign(log_dist=np.log(flows["dist"]), abroad=flows["exporter"] != flows["importer"])
terms = ["log_dist", "cntg", "lang", "clny", "rta", "abroad"]

fit = gravity(flows, "trade", " + ".join(terms), absorb="exporter + importer", cluster="pair_id")
print(fit)

dummies = pd.get_dummies(flows[["exporter", "importer"]], drop_first=True)
design = sm.add_constant(flows[terms].join(dummies).astype(float))
check = sm.GLM(flows["trade"], design, sm.families.Poisson()).fit(
    tol=1e-10,
    tol_criterion="params",
    cov_type="cluster",
    cov_kwds={"groups": pd.factorize(flows["pair_id"])[0], "use_correction": False},
)
print("\nLargest gap from statsmodels with dummies")
print(f"  coefficients:    {(fit.coefficients - check.params[terms]).abs().max():.1e}")
print(f"  standard errors: {(fit.standard_errors - check.bse[terms]).abs().max():.1e}")
