import numpy as np
import pytest
from scipy.stats import spearmanr

from bench.errors import InputError
from bench.estimators import parameter_trends

SOC = np.linspace(0.9, 0.1, 9)


def test_parameters_are_ranked_by_spearmans_correlation():
    rough = 1 + SOC + np.random.default_rng(0).normal(0, 0.3, 9).round(1)
    values = {"hump": 1 + (SOC - 0.5) ** 2, "rough": rough, "falling": 2 - SOC, "fixed": np.ones(9)}
    trends = parameter_trends(values, {"soc": SOC})
    assert [trend.parameter for trend in trends[:2]] == ["falling", "rough"]
    assert (trends[0].monotonicity, trends[0].change) == pytest.approx((-1, -0.8 / 1.9))
    assert trends[1].monotonicity == pytest.approx(spearmanr(SOC, rough).statistic)
    assert not trends[-1].significant


def test_each_condition_is_followed_while_the_other_is_held():
    soc, temperature = np.tile(SOC, 3), np.repeat([25.0, 35.0, 45.0], 9) + np.tile(np.arange(9) / 10, 3)
    trends = parameter_trends({"R": 100 - temperature // 10 + soc}, {"soc": soc, "temperature": temperature})
    by_soc, by_temperature = sorted(trends, key=lambda trend: trend.against)
    assert (by_soc.monotonicity, by_temperature.monotonicity) == pytest.approx((1, -1))
    assert [series.held["temperature"] for series in by_soc.series] == pytest.approx([25.4, 35.4, 45.4])
    assert len(by_temperature.series) == 9


def test_a_change_within_its_errors_ranks_last():
    values = {"tiny": 1 + 1e-3 * SOC, "large": 1 + SOC + np.r_[0.3, np.zeros(7), 0.3]}
    trends = parameter_trends(values, {"soc": SOC}, stderr=dict.fromkeys(values, np.full(9, 0.01)))
    assert [(trend.parameter, trend.significant) for trend in trends] == [("large", True), ("tiny", False)]


def test_an_undetermined_parameter_has_no_significant_trend():
    (trend,) = parameter_trends({"R": [1, 2, 3, 900]}, {"cycle": [1, 2, 3, 4]}, stderr={"R": [5, 5, 5, 5]})
    assert not trend.significant


def test_two_cells_are_followed_apart():
    cycle = np.tile([1, 10, 20], 2)
    (trend,) = parameter_trends(
        {"R": cycle + np.repeat([0, 100], 3)}, {"cycle": cycle}, labels=list("aaabbb")
    )
    assert (trend.monotonicity, len(trend.series)) == (pytest.approx(1), 2)


def test_voltage_stands_in_for_an_unknown_state_of_charge():
    (trend,) = parameter_trends({"R": SOC}, {"soc": np.full(9, np.nan), "voltage": 3 + SOC})
    assert trend.against == "voltage"


def test_too_little_gives_no_trend_and_bad_tables_are_refused():
    assert parameter_trends({"R": [1, 2]}, {"cycle": [1, 9]}) == []
    assert parameter_trends({"R": [1, 2, 3]}, {"soc": [0.5, 0.51, 0.52]}) == []
    with pytest.raises(InputError, match="one value a spectrum"):
        parameter_trends({"R": [1, 2]}, {"cycle": [1, 2, 3]})
    with pytest.raises(InputError, match="unknown condition"):
        parameter_trends({"R": [1]}, {"SoC": [1]})
