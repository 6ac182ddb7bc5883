import numpy as np
import pytest

from bench.estimators import MissingFeature, fit
from bench.estimators.circuit import NAMED_CIRCUITS
from bench.estimators.geometric import geometric_start
from tests.estimators.spectra import (
    ABASPOUR,
    COIN,
    DENSE_SWEEP,
    ISLAM,
    SIHVO,
    SWEEP,
    TWO_ARCS,
    noisy,
    spectrum,
    worst_error,
)

SIHVO_BAND = np.geomspace(0.2, 3500, 50)
MODEL_2 = {name: value for name, value in TWO_ARCS.items() if "CPE3" not in name} | {"W3": 0.003}


@pytest.mark.parametrize(
    ("method", "circuit", "cell", "frequency", "accuracy"),
    [
        ("peaks", "randles", ISLAM, SWEEP, 0.15),
        ("peaks", "randles-sei", ABASPOUR, DENSE_SWEEP, 0.45),
        ("arcs", "randles", ISLAM, SWEEP, 1e-4),
        ("arcs", "randles-sei", ABASPOUR, SWEEP, 1e-4),
        ("arcs", "randles-sei", ABASPOUR, DENSE_SWEEP, 1e-3),
        ("geometric", "one-arc", SIHVO, SIHVO_BAND, 1e-3),
        ("geometric", "one-arc", SIHVO | {"R1": 7e-4}, SIHVO_BAND, 1e-2),
        ("crescentini", "crescentini-1", COIN, np.geomspace(12, 3000, 25), 1e-8),
        ("crescentini", "crescentini-1", COIN | {"CPE1_0": 0.2}, np.geomspace(12, 3000, 25), 1e-6),
        ("crescentini", "crescentini-2", MODEL_2, SWEEP, 1e-8),
    ],
)
def test_each_method_recovers_a_cell_of_its_own_circuit(method, circuit, cell, frequency, accuracy):
    result = fit(frequency, spectrum(circuit, cell, frequency), circuit, method=method)
    assert result.method == method
    assert worst_error(result.parameters, cell) < accuracy


def test_peaks_is_accurate_where_the_features_stand_apart():
    cell, frequency = {"L0": 1e-9, "R0": 0.01, "R1": 0.02, "W1": 1e-4, "C1": 0.5}, np.logspace(-3, 6, 91)
    assert (
        worst_error(fit(frequency, spectrum("randles", cell, frequency), method="peaks").parameters, cell)
        < 0.01
    )


def test_arcs_beats_peaks_on_noisy_dense_spectra():
    z, random = spectrum("randles-sei", ABASPOUR, DENSE_SWEEP), np.random.default_rng(0)
    for _ in range(5):
        measurement = noisy(z, 5e-4, random)
        by_arcs, by_peaks = (
            fit(DENSE_SWEEP, measurement, "randles-sei", method=m) for m in ("arcs", "peaks")
        )
        assert (
            worst_error(by_arcs.parameters, ABASPOUR) < 0.1 < worst_error(by_peaks.parameters, ABASPOUR) < 1
        )


def test_the_geometric_start_is_rough_and_leads_least_squares_home():
    z = spectrum("one-arc", SIHVO, SIHVO_BAND)
    start = geometric_start(SIHVO_BAND, z)
    assert 0.01 < worst_error(start, SIHVO) < 1
    assert fit(SIHVO_BAND, z, "one-arc", method="local", start=start).parameters == pytest.approx(SIHVO)


@pytest.mark.parametrize("method", ["peaks", "arcs", "geometric"])
@pytest.mark.parametrize(
    ("kept", "feature"),
    [(SWEEP < 0.3, "no arc"), (SWEEP > 1.5, "no diffusion tail"), (SWEEP < 100, "no inductive")],
)
def test_a_missing_feature_is_named(method, kept, feature):
    with pytest.raises(MissingFeature, match=f"method {method} .* {feature}"):
        fit(SWEEP[kept], spectrum("randles", ISLAM)[kept], method=method)


@pytest.mark.parametrize("method", ["peaks", "arcs"])
@pytest.mark.parametrize("deviation", [0, 1e-4, 5e-4])
def test_no_second_arc_is_invented(method, deviation):
    z = noisy(spectrum("randles", ISLAM), deviation, np.random.default_rng(1))
    with pytest.raises(MissingFeature, match="no second"):
        fit(SWEEP, z, "randles-sei", method=method)
    result = fit(SWEEP, z, method=method)
    assert result.circuit == NAMED_CIRCUITS["randles"]
    assert "no second" in result.warnings[-1]


def test_the_elements_may_be_numbered_freely():
    result = fit(SWEEP, spectrum("randles", ISLAM), "L1-R1-p(R2-W1,C1)", method="arcs")
    assert result.parameters["R2"] == pytest.approx(ISLAM["R1"], rel=1e-4)
