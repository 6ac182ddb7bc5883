"""Waveform steps through the whole product: protocol, engine, driver, double, run file."""

from dataclasses import replace

import numpy as np
import pytest

from bench.signals.processing import reprocess
from tests.signals.cells import AFTER_A_DISCHARGE, KnownCell, random_cell

LFP = KnownCell()


@pytest.mark.parametrize("cell", [LFP, random_cell(2001), random_cell(2002)], ids=["lfp", "2001", "2002"])
def test_the_default_prs_a_minute_after_a_discharge(tmp_path, cell):
    with cell.run(tmp_path, [*AFTER_A_DISCHARGE, cell.prs()]) as run:
        (spectrum,), step = run.spectra, run.steps[-1]
    error = cell.error(spectrum)
    assert len(error) >= 40
    assert spectrum.frequency[[0, -1]] == pytest.approx([0.2, 3500], rel=0.01)
    assert np.median(error) <= 0.005
    assert error.max() <= 0.02
    assert step.end_time - step.start_time <= 20
    assert abs(step.charge_ah - step.discharge_ah) < 1e-3 * cell.amplitude * 17 / 3600
    assert (spectrum.usable, spectrum.warnings) == (True, ())
    assert np.array_equal(reprocess(spectrum).impedance, spectrum.impedance)
    assert cell.error(reprocess(spectrum, drift=False))[0] > 0.05


def test_every_kind_of_waveform_during_and_after_a_charge(tmp_path):
    band = {"amplitude": "1 A", "from": "1 Hz", "to": "300 Hz", "estimate": []}
    steps = [
        {"charge": {"current": "C/2", "for": "90 s", "online": {"interval": "1 min", "prs": band}}},
        {"chirp": band},
        {"sweep": band | {"points": 4, "bias": "-500 mA"}},
        {"prs": band | {"amplitude": "0.1 mA"}},
    ]
    with LFP.run(tmp_path, steps) as run:
        *good, faint = run.spectra
    assert [(each.method, each.current) for each in good[-3:]] == [
        ("prs", 1.25),
        ("chirp", 0),
        ("sines", -0.5),
    ]
    for spectrum in good:
        assert spectrum.usable
        assert LFP.error(spectrum).max() < 0.01
    assert not faint.usable
    assert "only noise" in faint.warnings[0]


def test_a_keithley_measures_the_low_band(tmp_path):
    cell = replace(random_cell(2003), amplitude=0.5)
    with cell.run(tmp_path, [cell.prs(to="20 Hz")], on="smu") as run:
        (spectrum,) = run.spectra
    assert spectrum.frequency[[0, -1]] == pytest.approx([0.2, 20], rel=0.03)
    assert len(spectrum.frequency) > 30
    assert cell.error(spectrum).max() < 0.015
