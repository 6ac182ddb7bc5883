"""The shipped protocols on the doubles: the estimates against what the simulated cell really is."""

import re

import numpy as np
import pytest

import bench
from bench.analysis.summary import analyze_run, stored_summary
from bench.estimators import circuit_impedance
from bench.protocol.loading import load_cell
from tests.rehearsal import rehearse
from tests.support import ROOT


def coarse(protocol, **parameters):
    text = (ROOT / "protocols" / f"{protocol}.yaml").read_text(encoding="utf-8")
    for name, value in {"sample_every": "1 min", **parameters}.items():
        text = re.sub(rf"(?m)^( *{name}): .*$", rf"\1: {value}", text, count=1)
    return text


def true_parameters(cell, soc):
    """At 25 °C."""
    return {
        name: np.interp(
            25, table.temperature or [0], [np.interp(soc, table.soc or [0], row) for row in table.values]
        )
        for name, table in load_cell(cell).simulation.parameters.items()
    }


@pytest.mark.parametrize("bench_name", ["smu", "supply-load"])
def test_the_c26_run_finds_the_capacity_and_the_ocv(tmp_path, bench_name):
    truth = load_cell("nca-18650").simulation
    summary = analyze_run(rehearse(tmp_path / "run.h5", coarse("ocv-c26"), bench_name, "nca-18650").run)
    (test,) = summary["ocv"]
    # Even at C/26 the cell is 5 mV from its OCV, so each branch stops about 0.5 % early.
    assert (test["charge_ah"], test["discharge_ah"]) == pytest.approx([truth.capacity_ah] * 2, rel=0.008)
    soc, voltage = np.array([test["soc"], test["voltage"]])[:, 10:-10]
    assert voltage == pytest.approx(np.interp(soc, truth.ocv.soc, truth.ocv.voltage), abs=0.005)
    assert summary["failures"] == test["warnings"] == []


@pytest.mark.parametrize(
    ("protocol", "bench_name", "cell"),
    [("sine-sweep", "smu", "nca-18650"), ("prs-soc", "broadband", "lfp-26650")],
)
def test_spectra_give_the_cells_circuit_at_each_state_of_charge(tmp_path, protocol, bench_name, cell):
    circuit = load_cell(cell).simulation.circuit
    run = rehearse(tmp_path / "run.h5", coarse(protocol, times=3), bench_name, cell).run
    spectra = analyze_run(run, {"fit": {"circuit": circuit}})["spectra"]
    assert len(spectra) == 3
    for spectrum in spectra:
        truth = true_parameters(cell, spectrum["soc"])
        assert spectrum["parameters"]["R0"] == pytest.approx(truth["R0"], rel=0.03)
        assert spectrum["parameters"]["R1"] == pytest.approx(truth["R1"], rel=0.1)
        fitted = np.array(spectrum["fitted_real"]) + 1j * np.array(spectrum["fitted_imag"])
        assert fitted == pytest.approx(circuit_impedance(spectrum["frequency"], circuit, truth), rel=0.02)
        assert spectrum["kk"]["valid"]


def test_a_live_aging_run_stores_the_cells_fade_and_analyze_agrees(tmp_path):
    protocol = tmp_path / "aging.yaml"
    protocol.write_text(coarse("aging", cycles=6, spectrum_every=3, rate="1C"), encoding="utf-8")
    run = bench.run(protocol, bench="smu", cell="lir2032", sim=True, seed=1, out=tmp_path / "run.h5")
    stored, again = stored_summary(run), analyze_run(run)
    assert {"capacity", "resistance", "efficiency", "fit", "kk", "aging", "trends"} <= {
        result.estimator for result in run.results
    }
    assert stored["failures"] == []
    assert (stored["cycles"], stored["steps"], stored["aging"]) == (
        again["cycles"],
        again["steps"],
        again["aging"],
    )

    truth = load_cell("lir2032").simulation.aging
    soh = [cycle["soh"] for cycle in stored["cycles"]]
    assert -np.polyfit(range(6), soh, 1)[0] == pytest.approx(truth.capacity_fade, rel=0.2)
    earliest, latest = stored["aging"]["interval"]
    assert earliest <= 0.2 / truth.capacity_fade <= (latest or np.inf)
    growth = {trend["parameter"]: trend["change"] for trend in again["trends"] if trend["against"] == "cycle"}
    assert growth["R0"] == pytest.approx(5 * truth.resistance_growth, rel=0.3)
