import numpy as np
import pyblp
import pytest

import marketlab as ml


def test_sums_match_pyblp(market, frame):
    expected = pyblp.build_blp_instruments(pyblp.Formulation("1 + x + log(w)"), frame)
    found = [
        part
        for own in (True, False)
        for part in (
            ml.instruments.rival_counts(market, same_firm=own),
            ml.instruments.rival_sums(market, "x + log(w)", same_firm=own),
        )
    ]
    np.testing.assert_allclose(np.hstack(found), expected, atol=1e-12)


@pytest.mark.parametrize("kind", ["local", "quadratic"])
def test_differentiation_matches_pyblp(market, frame, kind):
    expected = pyblp.build_differentiation_instruments(
        pyblp.Formulation("0 + x + w"), frame, version=kind
    )
    found = [
        ml.instruments.differentiation(market, ["x", "w"], kind=kind, same_firm=own)
        for own in (True, False)
    ]
    np.testing.assert_allclose(np.hstack(found), expected, atol=1e-12)


def test_within_a_segment(market, frame):
    counts = ml.instruments.rival_counts(market, within="segment")["rival_count_in_segment"]
    means = ml.instruments.rival_means(market, "w", within="segment")["rival_mean_w_in_segment"]
    for label, row in frame.iterrows():
        rivals = frame[
            (frame.market_ids == row.market_ids)
            & (frame.segment == row.segment)
            & (frame.firm_ids != row.firm_ids)
        ]
        assert counts[label] == len(rivals)
        assert means[label] == pytest.approx(rivals.w.mean() if len(rivals) else 0)


def test_single_product_firms_have_no_siblings_to_sum(frame):
    market = ml.Market.from_frame(frame, firm="product_ids")
    built = [ml.instruments.rival_sums(market, "x + w", same_firm=own) for own in (True, False)]
    models = {"Bertrand": ml.Bertrand(), "Cournot": ml.Cournot()}
    with pytest.warns(ml.DataWarning, match="sibling_sum_x, sibling_sum_w"):
        test = ml.compare_conduct(ml.Logit(market, -0.5), models, ml.LogCost("x"), [*built, "z1"])
    assert test.to_frame()["instruments"].item() == 3
