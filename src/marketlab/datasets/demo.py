"""The study behind `marketlab demo`: four conducts and a 25% tariff, on Petrin's cars."""

import warnings
from pathlib import Path

from marketlab.conduct.base import Conduct
from marketlab.conduct.oligopoly import Bertrand, Cournot, Mixed
from marketlab.datasets.cars import petrin_demand
from marketlab.display.summary import Summarised, Summary
from marketlab.errors import ExtrapolationWarning, listing
from marketlab.model.tariffs import TariffSchedule
from marketlab.policy import tables
from marketlab.policy.counterfactual import counterfactual
from marketlab.policy.result import Counterfactual
from marketlab.selection.compare import compare_conduct
from marketlab.selection.result import ConductTest
from marketlab.supply.cost import LogCost

MODELS: dict[str, Conduct] = {
    "Bertrand": Bertrand(),
    "Cournot": Cournot(),
    "Japanese firms set prices": Mixed(price_setters=[1, 2, 3, 4, 5, 10, 13, 21, 27, 28]),
    "US firms set prices": Mixed(price_setters=[15, 16, 18, 19]),
}
SHIFTERS = (
    "log(hpwt) + log(wt) + log(mpg) + log(space) + air + fwd + trend + mi + sw + su + pv"
    " + trend:jp + trend:eu"
)
INSTRUMENTS = [f"supply_instruments{k}" for k in range(16)]

_SETTING = (
    "The data are Petrin's (2002) US cars, 1981 to 1993, with mixed logit demand fixed at the "
    "estimates in pyblp's tutorial. Log marginal cost depends on characteristics, trends, firm "
    "effects and log output. Errors are clustered by car model."
)
_LIMITS = (
    "This is an illustration, not an estimate of any real policy. A brand's home region stands in "
    "for where its cars are assembled, and US sales stand in for plant output. With Petrin's own "
    "published demand parameters, the test does not separate the models."
)
TITLE = "Which conduct fits, and what does a 25% tariff do?"
_UNITS = "Prices are in $ thousand and sales in thousands of cars, so totals are in $ million."


def run(figure: Path) -> tuple[list[Summary], list[str | Summarised]]:
    """Run the study, save its figure, and return what there is to print and to report."""
    cost = LogCost(SHIFTERS, absorb="firm_ids", scale=True)
    test = compare_conduct(petrin_demand(), MODELS, cost, INSTRUMENTS, cluster="clustering_ids")
    tariff = TariffSchedule().on_goods(0.25, importer="US")
    # The warning is printed below, beside the numbers that it is about.
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        result = counterfactual(test.best, tariff, markets=[1993])
    _draw(result, figure)
    conclusion = _conclusion(test, result)
    printed = [
        Summary(TITLE, _SETTING, _LIMITS),
        test.summary(),
        Summary(
            f"A 25% tariff on imported cars in 1993, under {test.confidence_set[0]}",
            tables.incidence_table(result),
            tables.welfare_table(result, "$ million, at constant prices"),
            tables.solver_sentence(result),
            *(f"Warning: {message}" for message in result.warnings),
        ),
        Summary("Conclusion", conclusion),
    ]
    return printed, [conclusion, _SETTING, _LIMITS, _UNITS, test, result]


def _conclusion(test: ConductTest, result: Counterfactual) -> str:
    prices, welfare = result.by("source")["price_change"], result.welfare / 1000
    return (
        f"The data favour {listing(test.confidence_set)} competition, under which a 25% tariff "
        f"raises import prices by {prices['imported']:.0%} and costs buyers "
        f"${-welfare['consumer_surplus']:.1f} billion, against ${welfare['tariff_revenue']:.1f} "
        "billion of revenue."
    )


def _draw(result: Counterfactual, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    result.plot_incidence(ax=left).set_xlabel(r"Baseline price (\$ thousand)")
    result.plot(ax=right).set_xlabel(r"Change (\$ million)")
    figure.suptitle("A 25% tariff on imported cars, 1993 (an illustration on Petrin's data)")
    figure.savefig(path, dpi=150)
