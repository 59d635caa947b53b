import numpy as np
import pytest

import marketlab as ml


@pytest.fixture
def supply(market):
    return ml.Supply.calibrate(ml.Logit(market, -0.5), ml.Bertrand())


def rates(supply, schedule):
    """The rise in marginal cost by origin, which under constant cost is the rate."""
    frame = ml.counterfactual(supply, schedule).to_frame()
    change = frame.marginal_cost / frame.baseline_marginal_cost - 1
    return change.groupby(frame.origin).mean().round(9).to_dict()


def test_who_pays(supply):
    empty = ml.TariffSchedule()
    assert rates(supply, empty.on_goods(0.2)) == {"us": 0, "jp": 0.2, "de": 0.2, "mx": 0.2}
    some = empty.on_goods(0.2, importer=" US", exporters=["JP ", "de"]).on_goods(
        0.1, exporters="de"
    )
    assert rates(supply, some) == {"us": 0, "jp": 0.2, "de": 0.3, "mx": 0}
    assert rates(supply, empty) == dict.fromkeys(["us", "jp", "de", "mx"], 0)


def test_an_unknown_country_lists_the_known_ones(supply):
    with pytest.raises(ml.UnknownLabelError, match=r"'Japan'.*jp"):
        ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.25, exporters=["Japan"]))
    with pytest.raises(ml.UnknownLabelError, match=r"No destination.*'jp'"):
        ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.25, importer="jp"))


def test_rates_are_fractions():
    with pytest.warns(ml.DataWarning, match=r"use 0\.25"):
        ml.TariffSchedule().on_goods(25)
    for rate in (-1, np.nan, "25%"):
        with pytest.raises(ml.SpecificationError):
            ml.TariffSchedule().on_goods(rate)


def test_a_market_without_origins_says_what_to_add(frame):
    supply = ml.Supply.calibrate(ml.Logit(ml.Market.from_frame(frame), -0.5), ml.Bertrand())
    with pytest.raises(ml.SpecificationError, match="home="):
        ml.counterfactual(supply, ml.TariffSchedule().on_goods(0.25, importer="us"))


def test_an_unknown_market_is_named(supply):
    with pytest.raises(ml.UnknownLabelError, match=r"2018.*2000, 2001"):
        ml.counterfactual(supply, ml.TariffSchedule(), markets=[2018])
