import json
import re

import numpy as np
import pytest

from bench.formats.importing import import_files
from bench.protocol.loading import load_cell
from bench.protocol.values import Document
from bench.simulation import true_cell
from bench.spectrum import Spectrum
from bench.storage.reading import open_run
from bench.storage.records import Header
from bench.storage.writing import write_run
from bench.workflows.twin.cell_text import as_file
from bench.workflows.twin.fitting import fit_twin
from tests.rehearsal import bench_text, plain_cell, protocol_text, rehearse
from tests.support import SHARED_DATA, needs_data
from tests.twin.cells import (
    measure,
    ocv_protocol,
    pulse_error,
    random_cell,
    spectra_protocol,
    write_log,
)

QUICK = {"ocv": ocv_protocol(rate="C/10"), "spectra": spectra_protocol((80, 50, 20), amplitude="C/40")}


@pytest.fixture(scope="module")
def lfp_runs(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("lfp"), "lfp-26650", **QUICK)


@pytest.fixture(scope="module")
def lfp_twin(lfp_runs):
    return fit_twin(lfp_runs)


def doubts_of(twin):
    return " ".join(twin.doubts)


def spectra_run(path, spectra, cell=None):
    write_run(path, Header("made up", False, 0, "0", "2026-01-01T00:00:00", cell or {}), {}, spectra=spectra)
    return open_run(path)


def test_a_twin_predicts_pulses_and_finds_the_hysteresis(lfp_twin):
    truth, found = load_cell("lfp-26650"), lfp_twin.cell.simulation
    assert pulse_error(lfp_twin.cell, truth) < 0.003
    assert found.capacity_ah == pytest.approx(2.5, rel=0.005)
    assert np.median(found.hysteresis.half_gap.voltage) == pytest.approx(0.010, abs=0.001)
    assert found.hysteresis.transition == pytest.approx(0.1, rel=0.35)
    assert lfp_twin.cell.limits == truth.limits


@pytest.mark.parametrize("cell", ["lir2032", random_cell(105)], ids=["45 mAh", "4.8 Ah"])
def test_twins_of_other_cells_predict_pulses_within_10_mv(tmp_path, cell):
    truth = load_cell(Document("cell", cell) if ":" in cell else cell)
    twin = fit_twin(measure(tmp_path, cell, **QUICK)).cell
    assert pulse_error(twin, truth) < 0.010
    assert (twin.simulation.hysteresis is None) == (truth.simulation.hysteresis is None)


def test_the_command_writes_a_cell_that_runs_and_says_what_is_open(cli, lfp_runs, tmp_path):
    out = tmp_path / "twin.yaml"
    done = cli("twin", lfp_runs[1].path, "--out", out)
    assert done.returncode == 0
    text = out.read_text(encoding="utf-8")
    for said in (done.stdout, text):
        assert "did not go from full to empty" in said
        assert "change with temperature" in said
    run = rehearse(tmp_path / "run.h5", protocol_text("discharge: {current: C/3, for: 1 min}"), cell=text).run
    assert run.status == "completed"
    again = cli("twin", lfp_runs[1].path, "--out", out)
    assert (again.returncode, out.read_text(encoding="utf-8")) == (2, text)


def test_pulses_on_the_bench_are_predicted(cli, lfp_twin, tmp_path):
    pulses = "repeat: {times: 8, steps: [Discharge at 1C for 3 minutes, Rest for 5 minutes]}"
    (run,) = measure(tmp_path, "lfp-26650", pulses=protocol_text(pulses))
    (cell := tmp_path / "twin.yaml").write_text(lfp_twin.cell.document.text, encoding="utf-8")
    done = cli("replay", run.path, "--cell", cell, "--out", tmp_path / "new.h5", "--json")
    assert json.loads(done.stdout)["voltage_rms"] < 0.003


def test_an_analyzers_leads_are_found_and_left_out(lfp_runs, tmp_path):
    leads = bench_text(analyzer={"simulation": {"lead_resistance": "10 mohm"}})
    spectra = rehearse(tmp_path / "leads.h5", QUICK["spectra"], leads, "lfp-26650").run
    twin = fit_twin([lfp_runs[0], spectra])
    assert pulse_error(twin.cell, load_cell("lfp-26650")) < 0.003  # 25 mV with the leads
    assert "leads" in doubts_of(twin)


def test_the_stored_simulation_is_not_read(lfp_runs, lfp_twin, monkeypatch):
    for run in lfp_runs:
        monkeypatch.setitem(run.header.texts, "cell", run.header.texts["cell"].partition("simulation:")[0])
    assert fit_twin(lfp_runs).cell.document.text == lfp_twin.cell.document.text


def test_the_slow_tests_overpotential_stays_out_of_the_ocv(tmp_path):
    """C/10 through 0.3 ohm puts the branches 30 mV to either side of the line from 3 to 4 V."""
    (run,) = measure(tmp_path, plain_cell(ohms=0.3), ocv=QUICK["ocv"])
    twin = fit_twin([run])
    found = true_cell(twin.cell)
    assert found.hysteresis is None
    assert found.impedance(np.array([1e-6]), 0.5, 25.0)[0].real == pytest.approx(0.3, rel=0.02)
    slope = np.diff(np.interp([0.1, 0.9], found.ocv.soc, found.ocv.voltage))[0] / 0.8
    assert slope / found.capacity_ah == pytest.approx(1.0, rel=0.003)  # volts for each Ah
    assert found.ocv.voltage[0] == pytest.approx(3.03, abs=0.002)
    assert "no spectrum" in doubts_of(twin)


def test_pulses_alone_give_the_resistances(tmp_path):
    """A log by algebra: 1 V for each Ah, 50 mohm, and 30 mohm with a time constant of 20 s."""
    run = import_files([write_log(tmp_path / "pulses.csv")], tmp_path / "pulses.h5")
    twin = fit_twin([run])
    frequency = np.array([1e-5, 0.008, 0.1])
    expected = 0.05 + 0.03 / (1 + 2j * np.pi * frequency * 20)
    assert true_cell(twin.cell).impedance(frequency, 0.5, 25.0) == pytest.approx(expected, rel=0.03)
    assert "data sheet" in doubts_of(twin)
    assert twin.cell.limits.max_discharge_current == pytest.approx(1.0, rel=0.01)
    assert twin.cell.full == pytest.approx(run.samples.voltage.max(), abs=0.005)


def test_spectra_alone_give_tables_without_the_ocvs_slope(tmp_path):
    """The OCV rises by 1 V over 0.1 Ah, so each spectrum holds 360 F in series with the circuit."""
    frequency = np.geomspace(1e3, 2e-3, 40)
    s = 2j * np.pi * frequency

    def circuit(soc, celsius):
        arc = (0.4 - 0.2 * soc) * (2 if celsius < 15 else 1)
        return 0.2 + arc / (1 + arc * 0.05 * s**0.8) + 0.02 * np.sqrt(2 / s)

    states = [(soc, 25.0) for soc in (0.0, 0.3, 0.6, 1.0)] + [(0.3, 5.0), (1.0, 5.0)]
    spectra = [
        Spectrum(
            frequency,
            circuit(*state) + 1 / (360 * s),
            soc=state[0],
            temperature=state[1],
            voltage=3 + state[0],
        )
        for state in states
    ]
    twin = fit_twin([spectra_run(tmp_path / "run.h5", spectra, {"capacity_ah": 0.1})])
    found = true_cell(twin.cell)
    for state in ((0.45, 25.0), (0.6, 5.0)):  # neither was measured
        assert found.impedance(frequency, *state) == pytest.approx(circuit(*state), rel=0.01)
    assert np.interp(0.45, found.ocv.soc, found.ocv.voltage) == pytest.approx(3.45, abs=1e-3)
    assert found.slowest_time_constant == 500
    assert "temperature" not in doubts_of(twin)


def test_a_bare_spectrum_gets_placeholders_and_its_name_stays_text(cli, tmp_path):
    frequency, name = np.geomspace(1e3, 1, 12), "a: [b] #c\n$d \x1b[31m 'é"
    spectrum = Spectrum(frequency, 0.1 + 0.05 / (1 + 0.1j * frequency))
    run = spectra_run(tmp_path / "x #y.h5", [spectrum], {"name": name})
    done = cli("twin", run.path, "--out", out := tmp_path / "cell.yaml")
    assert len(re.findall("placeholder", done.stdout)) == 2
    assert load_cell(out).name == "a: [b] #c $d  [31m 'é"
    assert cli("twin", run.path, "--cell", "lir2032", "--out", out := tmp_path / "rated.yaml").returncode == 0
    assert (load_cell(out).full, load_cell(out).capacity_ah) == (4.1, 0.045)
    assert true_cell(load_cell(out)).impedance(frequency, 0.5, 25.0) == pytest.approx(
        spectrum.impedance, rel=0.01
    )


def test_cycles_give_the_fade(tmp_path):
    cycle = "cycle: {times: 7, steps: [Charge at 1C until 4 V, Discharge at 1C until 3 V]}"
    cell = plain_cell(simulation="aging: {capacity_fade: 1 %}")
    (run,) = measure(tmp_path, cell, cycles=protocol_text(cycle))
    twin = fit_twin([run])
    # The cycles cover 90 % of the cell, which is all of the twin: it takes 0.9 of a cycle for one.
    assert twin.cell.simulation.aging.capacity_fade == pytest.approx(0.009, rel=0.1)
    assert "under load" in doubts_of(twin)


def test_runs_that_make_no_twin_are_refused(cli, lfp_runs, tmp_path):
    rest = rehearse(tmp_path / "rest.h5", protocol_text("rest: 5 min"), bench_text()).run.path
    (foreign := tmp_path / "foreign.h5").write_bytes(b"not HDF5")
    for paths, cause in (
        ([rest], "no usable spectrum"),
        ([lfp_runs[0].path, rest], "different cells"),
        ([rest, rest], "twice"),
        ([foreign], "foreign.h5"),
    ):
        done = cli("twin", *paths, "--out", tmp_path / "cell.yaml")
        assert (done.returncode, cause in done.stderr) == (2, True)
    assert not (tmp_path / "cell.yaml").exists()


def test_a_written_cell_reads_back_the_same():
    kinetics = "\n  nonlinearity: {exchange_current: 1.5 A, symmetry: 0.4}\n"
    cell = load_cell(Document("cell", load_cell("lfp-26650").document.text + kinetics))
    again = as_file(cell, "again", ["a comment\nname: no key"])
    assert (again.name, again.limits, again.simulation) == (cell.name, cell.limits, cell.simulation)


@needs_data
def test_the_panasonic_twin_follows_its_discharge(cli, tmp_path):
    spectra = sorted((SHARED_DATA / "eis/panasonic_18650pf/25degC").iterdir())[::3]
    slow = import_files(list((SHARED_DATA / "ocv/panasonic_18650pf").iterdir()), tmp_path / "slow.h5")
    cli(
        "twin",
        slow.path,
        import_files(spectra, tmp_path / "eis.h5").path,
        "--out",
        cell := tmp_path / "cell.yaml",
    )
    assert load_cell(cell).simulation.capacity_ah == pytest.approx(2.99, rel=0.005)
    assert "87 %" in cell.read_text(encoding="utf-8")  # 2.61 of 2.99 Ah, as the data's notes have it
    done = cli("replay", slow.path, "--cell", cell, "--out", tmp_path / "new.h5", "--json")
    (discharge,) = (step for step in json.loads(done.stdout)["steps"] if step["kind"] == "discharge")
    assert discharge["voltage_rms"] < 0.010
