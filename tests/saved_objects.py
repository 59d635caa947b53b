"""Small synthetic objects of every kind that can be saved, and what each is asked.

Run as a script, this writes the fixtures of a new format version. It never replaces any.
"""

import json
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import marketlab as ml
import synthetic

FIXTURES = Path(__file__).parent / "storage" / "fixtures"
POINT = {"plant_mean": 3.0, "plant_sd": 1.0, "entry_mean": 1.0, "entry_sd": 1.0}


def cars():
    frame = synthetic.cars(markets=5, most=7)
    rng = np.random.default_rng(2)
    frame["shift"], frame["z1"], frame["z2"], frame["z3"] = rng.normal(size=(4, len(frame)))
    frame["weight"] = rng.uniform(1, 2, len(frame))
    frame["class"] = np.arange(len(frame)) % 2
    outside = 1 - frame.groupby("market_ids").shares.transform("sum")
    frame["prices"] = 12 - np.log(frame.shares / outside) + 0.1 * frame["shift"]
    frame["lever"] = frame.prices + 0.05 * rng.normal(size=len(frame))
    frame["pull"] = np.log(frame.shares) + 0.3 * frame["z3"]
    return frame


def pyblp_demand(frame, market):
    import pyblp

    pyblp.options.verbose = False
    columns = {f"demand_instruments{k}": frame[c] for k, c in enumerate(["lever", "z1", "z2"])}
    agents = pd.DataFrame(
        {"market_ids": np.repeat(market.markets, 3), "weights": 1 / 3}
        | {"nodes0": [-1.0, 0, 1] * 5, "income": [0.9, 1.1, 1.0] * 5}
    )
    problem = pyblp.Problem(
        (pyblp.Formulation("1 + prices"), pyblp.Formulation("0 + prices")),
        frame[["market_ids", "prices", "shares"]].assign(**columns),
        pyblp.Formulation("0 + income"),
        agents,
    )
    results = problem.solve(0.03, 0.02, optimization=pyblp.Optimization("return"), method="1s")
    return ml.PyBLPDemand(market, results)


def slack(a, b):
    noise = np.random.default_rng(0).normal(size=(60, 2))
    return pd.DataFrame(noise + np.array([a - b, 1 - a]), columns=["low", "high"])


def rivalry(player, actions):
    return actions[int(player == "b")] * (1.5 - actions.sum())


def industry():
    frame = cars()
    market = synthetic.market_of(frame)
    logit = ml.Logit.fit(market, "weight", instruments="lever", cluster="product_ids")
    nested = ml.NestedLogit(market, -0.8, 0.3, "class")
    mixed = ml.MixedLogit(
        market, synthetic.agents(5), price_coefficient="-0.8 / income", tastes={"weight": "nu"}
    )
    cost = ml.LogCost("log(weight)", absorb="firm_ids", scale=True)
    supply = ml.Supply.fit(logit, ml.Cournot(), cost, "pull")
    schedule = ml.TariffSchedule(groups={"bloc": ["us"]}).on_goods(0.1, importer="us")
    weights = pd.DataFrame(0.2 + 0.8 * np.eye(4))
    models = {
        "Bertrand": ml.Bertrand(profit_weights=weights),
        "Mixed": ml.Mixed([0, 1]),
        "Monopoly": ml.Monopoly(),
        "Vertical": ml.Vertical(),
        "Markup": ml.ConstantMarkup(1.0),
        "Competition": ml.PerfectCompetition(),
        "Thumb": ml.RuleOfThumb(1.2),
        "Supplied": ml.SuppliedMarkups(frame["weight"]),
    }
    pair = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    result = ml.counterfactual(supply, schedule, [2003, 2004])
    calibrated = ml.Supply.calibrate(mixed, ml.Bertrand(), -0.05)
    sets = ml.compare_conduct(logit, pair, ml.LinearCost(), {"a": "z1", "b": "z2"})
    return {
        "market": market,
        "regression": logit.regression,
        "power": ml.power_analysis(sets["a"], "Bertrand", 3),
        "cross_validation": ml.cross_validate(sets["a"], [2001, 2002]),
        "distinctness": ml.instrument_distinctness(
            ml.compare_conduct(logit, pair, ml.LinearCost(), "z1 + z2")
        ),
        "game_bounds": ml.entry.solve_ieds(rivalry, ["a", "b"], -np.ones((2, 2))),
        "nested": nested,
        "pyblp": ml.Supply.calibrate(pyblp_demand(frame, market), ml.Bertrand()),
        "supply": supply,
        "schedule": schedule,
        "test": ml.compare_conduct(nested, models, ml.LinearCost("weight"), "z1 + z2"),
        "tests": sets,
        "counterfactual": result,
        "comparison": ml.compare_scenarios(calibrated, {"cars": schedule}, [2004]),
        "sweep": ml.sweep_rates(
            supply, lambda rate: ml.TariffSchedule().on_goods(rate), [0.0, 0.1, 0.2], [2004]
        ),
        "uncertainty": result.uncertainty(),
        "region": ml.inference.confidence_set(
            slack, {"a": [0, 1, 2], "b": [0.0, 0.5]}, bootstraps=200
        ),
    }


def games():
    world = ml.datasets.synthetic_plants(4, 12, 3, 4)
    roles = {name: name for name in ("origin", "destination", "headquarters", "quantity")}
    market = ml.Market.from_frame(world.sales, product="model", size="buyers", **roles)
    fit = ml.entry.fit_plant_game(market, world.pairs, price_coefficient=-0.2)
    game = world.game
    grid = POINT | {"plant_mean": [2.0, 3.0]}
    model = ml.entry.PlantModel(game, POINT)
    schedule = ml.TariffSchedule().on_goods(0.25, importer="C00")
    return {
        "game": game,
        "fit": fit,
        "bounds": game.solve(*game.draw_fixed_costs((3, 1), (1, 1), draws=2)),
        "estimate": ml.entry.estimate_plant_costs(
            fit.game, fit.plants, fit.sales, grid, draws=2, cluster=np.arange(12)
        ),
        "relocation": ml.counterfactual(model, schedule, draws=2),
    }


def portfolios():
    world = ml.datasets.synthetic_portfolios(8, 2, 2)
    game = ml.entry.PortfolioGame(
        world.game.supply,
        world.potential,
        quality="log(hp)",
        cost="log(hp)",
        entry_covariates="domestic",
    )
    point = world.parameters | {"entry_domestic": -0.5}
    grid = point | {"entry_mean": [2.0, 3.0], "portfolio_mean": [4.0, 5.0]}
    model = ml.entry.PortfolioModel(game, point)
    schedule = ml.TariffSchedule().subsidise_production(0.2, origins=["c01"])
    failures = pd.DataFrame({"product": ["f001-1"], "smaller": [1.0], "larger": [1.5]})
    return {
        "portfolio_game": game,
        "portfolio_model": model,
        "portfolio_bounds": game.solve(point, schedule, draws=3),
        "portfolio_estimate": ml.entry.estimate_portfolio_costs(game, grid, bins=(1, 1), draws=3),
        "portfolio_counterfactual": ml.counterfactual(model, schedule, by="origin", draws=3),
        "sampled_check": ml.choice.SampledCheck("submodularity", 20, failures),
    }


def locations():
    world = ml.datasets.synthetic_multinationals(5)
    model = ml.multinational.LocationModel.calibrate(world.countries, world.pairs, "log(distance)")
    frictions = ml.multinational.Frictions(groups={"bloc": ["c02", "c03"]})
    frictions = frictions.on_trade(0.1, "c01", "bloc", reciprocal=True).on_production(
        np.inf, "c04", "c05", reciprocal=True
    )
    schedule = ml.TariffSchedule().on_goods(0.05, importer="c01")
    result = ml.counterfactual(model, schedule, frictions=frictions)
    firm = result.before.firm("c01")
    pairs = world.pairs.query("origin != destination")
    return {
        "choice": firm.solve(3.0),
        "policy_function": firm.policy(),
        "firm_problem": firm,
        "gravity_fit": ml.multinational.gravity(pairs, "trade", "log(distance)", absorb="origin"),
        "frictions": frictions,
        "location_model": model,
        "location_equilibrium": result.before,
        "location_counterfactual": result,
    }


def brands():
    world = ml.datasets.synthetic_brands(10, 4, 6, 1, models=6)
    pairs = world.pairs[["origin", "destination", "distance", "tariff", "deep"]]
    sales = ml.multinational.BrandSales(world.sales, pairs, agreement="deep")
    parameters = ml.multinational.BrandParameters(**world.parameters, frictions=world.frictions)
    model = ml.multinational.BrandModel.fit(sales, "log(distance)", known=parameters)
    agreements = ml.multinational.Agreements(groups={"bloc": ["c02", "c03"]}).end("c01", "bloc")
    schedule = ml.TariffSchedule().on_goods(0.05, importer="c01")
    return {
        "brand_sales": sales,
        "brand_parameters": ml.multinational.BrandParameters.head_mayer(by_segment=True),
        "brand_model": model,
        "agreements": agreements,
        "brand_counterfactual": ml.counterfactual(
            model, schedule, agreements=agreements, method="expected", draws=3
        ),
    }


MAKERS = industry, games, portfolios, locations, brands


def build(*makers):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return {name: each for make in makers for name, each in make().items()}


def tables(subject):
    """An object's results, as they stand."""
    if isinstance(subject, Mapping):
        return [table for each in subject.values() for table in tables(each)]
    if isinstance(subject, ml.Demand):
        return [subject.own_elasticities().to_dataframe()]
    if isinstance(subject, ml.TariffSchedule):
        return [pd.DataFrame([vars(rule) for rule in subject._rules])]
    if isinstance(subject, ml.entry.PlantLocationGame):
        return [subject.data["delivered_cost"].to_dataframe()]
    return [subject.to_frame()]


def new_work(subject):
    """Results that have to be computed from what an object holds."""
    if isinstance(subject, ml.Supply):
        result = ml.counterfactual(subject, ml.TariffSchedule().on_goods(0.17), [2001])
        return [result.to_frame(), result.uncertainty().to_frame()]
    if isinstance(subject, ml.ConductTest):
        return [subject.mcs.to_frame(), subject.best.pass_through(2001).to_pandas()]
    if isinstance(subject, ml.Counterfactual):
        return [subject.by("firm"), subject.diagnostics]
    if isinstance(subject, ml.entry.PlantLocationGame):
        return [subject.solve(*subject.draw_fixed_costs((2, 1), (1, 1), seed=4)).to_frame()]
    if isinstance(subject, ml.entry.PortfolioGame):
        return [subject.marginal_values(draws=2, seed=4).to_dataframe()]
    if isinstance(subject, ml.PortfolioCounterfactual):
        schedule = ml.TariffSchedule().on_goods(0.17)
        return [ml.counterfactual(subject.model, schedule, draws=2).to_frame()]
    if isinstance(subject, ml.entry.PlantEstimate | ml.entry.PortfolioEstimate):
        return [subject.moments(), subject.refine().to_frame()]
    if isinstance(subject, ml.multinational.FirmProblem):
        return [subject.policy().to_frame()]
    if isinstance(subject, ml.LocationCounterfactual):
        frictions = ml.multinational.Frictions().on_fixed_costs(0.17)
        return [ml.counterfactual(subject.after.model, frictions=frictions).to_frame()]
    if isinstance(subject, ml.multinational.BrandModel):
        result = ml.counterfactual(subject, ml.TariffSchedule().on_goods(0.17, importer="c02"))
        return [result.to_frame(), subject.ad_valorem().to_dataframe()]
    return []


def answers(subject):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ml.MarketLabWarning)
        return repr(subject), tables(subject) + new_work(subject)


def numbers(subject):
    """The first few numbers of each column of results, to keep beside a fixture."""
    return {
        f"{position}: {name}": column.to_numpy(float)[:3].tolist()
        for position, table in enumerate(tables(subject))
        for name, column in table.select_dtypes(["number", "bool"]).items()
    }


if __name__ == "__main__":
    from marketlab.storage.migrations import current_version

    folder = FIXTURES / f"format_{current_version()}"
    if folder.exists():
        sys.exit(f"{folder} exists. Fixtures stand for users' files, and are never rewritten.")
    objects = build(*MAKERS)
    folder.mkdir(parents=True)
    for name, each in objects.items():
        each.save(folder / f"{name}.nc")
    expected = {name: numbers(each) for name, each in objects.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
