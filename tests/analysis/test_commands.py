import csv
import io
import json
import subprocess
import sys

import h5py
import numpy as np
import pytest

import bench
from bench.analysis.summary import analyze_run
from bench.storage.ownership import hold_run
from bench.views.estimates import print_summary
from tests.analysis.made_runs import ARC, Script, arc_spectrum, asking, spectra_run
from tests.support import ROOT, SHARED_DATA, needs_data


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def write_csv(path, *spectra):
    rows = [np.c_[each.frequency, each.impedance.real, each.impedance.imag] for each in spectra]
    np.savetxt(path, np.concatenate(rows), delimiter=",")
    return path


@pytest.fixture
def table(tmp_path):
    return write_csv(tmp_path / "spectrum.csv", arc_spectrum())


@pytest.fixture
def run_file(tmp_path):
    script = Script(soc=0).cycles([2, 1.9])
    script.cycle = 0
    script.spectra = [arc_spectrum(settings=asking(("fit", {"circuit": ARC})))]
    return script.flow(0.1, 1).flow(0.1, 0).write(tmp_path / "run.h5").path


def test_fit_json_has_the_promised_keys(cli, table):
    done = cli("fit", table, "--circuit", ARC, "--json")
    (found,) = strict(done.stdout)
    assert (done.returncode, found["circuit"], found["method"], found["warnings"]) == (0, ARC, "cnls", [])
    assert found["parameters"] == pytest.approx({"R0": 0.02, "R1": 0.01, "C1": 1}, rel=1e-3)
    assert found["stderr"].keys() == found["parameters"].keys()
    measured, fitted = (
        np.array(found[f"{key}real"]) + 1j * np.array(found[f"{key}imag"]) for key in ("", "fitted_")
    )
    assert found["rms"] == pytest.approx(np.sqrt(np.mean(np.abs(fitted / measured - 1) ** 2)), rel=0.01)


def test_fit_takes_reading_flags_fixed_values_and_bounds(cli, table):
    flags = [
        "--units",
        "impedance=mohm",
        "--fixed",
        "R0=2.1e-5",
        "--bounds",
        "C1=:500",
        "--weighting",
        "unit",
    ]
    (found,) = strict(cli("fit", table, "--circuit", ARC, *flags, "--robust", "--json").stdout)
    assert (found["parameters"]["R0"], found["parameters"]["C1"]) == pytest.approx((2.1e-5, 500))
    assert found["stderr"]["R0"] == 0


def test_fit_of_a_run_uses_the_protocols_circuit_and_writes_a_report(cli, run_file, tmp_path):
    done = cli("fit", run_file, "--report", tmp_path / "fit.html")
    assert done.returncode == 0, done.stderr
    assert f"Fit of {ARC} by cnls" in done.stdout
    assert "R1" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--circuit", "R0-p(R1"], "R0-p(R1"),
        (["--method", "best"], "Choose from"),
        (["--fixed", "R0"], "L0=0"),
        (["--circuit", ARC, "--fixed", "R9=1"], "R9"),
        (["--estimate", "ocv"], "does not work on a spectrum"),
        (["--set", "epsilon=1"], "ocv.epsilon"),
        (["--set", "fit.fixed=1", "--set", "fit.fixed.R0=1"], "twice"),
        (["--weighting", "uncertainty"], "uncertainty"),
    ],
)
def test_bad_options_exit_2(cli, table, flags, message):
    done = cli("fit", table, *flags, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_method_that_misses_its_feature_says_which_and_exits_1(cli, table):
    done = cli("fit", table, "--method", "geometric", "--json")
    (found,) = strict(done.stdout)
    assert (done.returncode, found["parameters"], found["rms"]) == (1, {}, None)
    assert found["warnings"][0] in done.stderr


def test_fit_of_a_run_with_no_spectra_exits_2(cli, tmp_path):
    done = cli("fit", Script().rest().write(tmp_path / "run.h5").path)
    assert done.returncode == 2
    assert "no impedance spectrum" in done.stderr


def test_analyze_json_has_the_promised_keys_and_leaves_the_file_alone(cli, run_file):
    before = run_file.read_bytes()
    (summary,) = strict(cli("analyze", run_file, "--json", "--set", "ocv.points=11").stdout)
    assert summary["ocv"][0]["soc"] == pytest.approx(np.linspace(0, 1, 11))
    assert summary["ocv"][0]["voltage"] == pytest.approx(np.linspace(3, 4, 11))
    cycles = [(cycle["cycle"], cycle["charge_ah"], cycle["discharge_ah"]) for cycle in summary["cycles"]]
    assert np.array(cycles) == pytest.approx(np.array([(1, 2, 2), (2, 1.9, 1.9)]))
    assert (summary["aging"]["soh"], len(summary["spectra"])) == (pytest.approx(0.95), 1)
    assert run_file.read_bytes() == before


def test_an_estimator_with_nothing_to_work_on_says_so(cli, run_file):
    assert "impedance: there is no waveform" in cli("analyze", run_file, "--set", "impedance.points=9").stdout


def test_checks_in_other_processes_give_the_same_results(tmp_path, monkeypatch):
    monkeypatch.setattr("bench.workflows.parallel._BLOCKS_WORTH_A_POOL", 1)
    run = spectra_run(
        tmp_path / "run.h5", [arc_spectrum(seed=n, settings=asking(("kk", {}))) for n in range(3)]
    )
    (apart,), (here,) = (bench.analyze(run, jobs=jobs) for jobs in (2, 1))
    assert [each["kk"]["rms"] for each in apart["spectra"]] == pytest.approx(
        [each["kk"]["rms"] for each in here["spectra"]]
    )


def test_analyze_goes_on_past_a_bad_file(cli, run_file, tmp_path):
    bad = tmp_path / "bad.h5"
    bad.write_bytes(run_file.read_bytes()[:3000])
    done = cli("analyze", bad, run_file, "--json")
    broken, good = strict(done.stdout)
    assert (done.returncode, broken["cycles"], len(good["cycles"])) == (1, [], 2)
    assert "bad.h5" in broken["error"]
    assert broken["error"] in done.stderr
    assert cli("analyze", bad).returncode == cli("analyze", tmp_path / "absent.h5").returncode == 2


def test_saving_adds_results_with_their_settings(cli, run_file):
    with h5py.File(run_file) as file:
        voltage = file["samples/voltage"][:]
    for epsilon in (0.1, 0.2):
        assert cli("analyze", run_file, "--save", "--set", f"ocv.epsilon={epsilon}").returncode == 0
    run = bench.open_run(run_file)
    saved = [(result.origin, result.settings) for result in run.results.where(estimator="ocv")]
    assert saved == [("analyze", {"epsilon": 0.1}), ("analyze", {"epsilon": 0.2})]
    assert np.array_equal(run.samples.voltage, voltage)


def test_a_run_that_is_held_is_analysed_but_not_saved(cli, run_file):
    with hold_run(run_file):
        done = cli("analyze", run_file, "--save")
    assert done.returncode == 1
    assert "Cycles" in done.stdout
    assert "not saved" in done.stderr


def test_a_script_with_no_guard_analyses_a_folder_on_several_cores(tmp_path):
    for name, capacity in (("a", 2), ("b", 1)):
        Script(soc=0).cycles([capacity]).write(tmp_path / "runs" / f"{name}.h5")
    script = tmp_path / "script.py"
    script.write_text(
        "import multiprocessing, bench\n"
        "multiprocessing.set_start_method('spawn', force=True)  # as on Windows and macOS\n"
        "print('started')\n"
        f"for summary in bench.analyze({str(tmp_path / 'runs')!r}, jobs=2):\n"
        "    print(round(summary['cycles'][0]['discharge_ah']))\n",
        encoding="utf-8",
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=ROOT, timeout=120)
    assert (done.stdout.split(), done.stderr) == (["started", "2", "1"], "")


def printed(summary, encoding, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding, write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console)
        print_summary(summary)
    return console.buffer.getvalue().decode(encoding)


def test_a_long_run_prints_short_and_narrow_on_any_console(tmp_path, monkeypatch):
    script = Script(soc=0, samples=3).cycles(2 - 0.003 * np.arange(60))
    fit = asking(("fit", {"circuit": ARC}))
    script.spectra = [
        arc_spectrum(r1=0.01 * n, cycle=n, settings=fit, warnings=(f"{n} Ω – odd",)) for n in range(1, 40)
    ]
    text = printed(
        analyze_run(script.write(tmp_path / "run.h5", name="[red]café\x1b[2J")), "ascii", monkeypatch
    )
    assert len(text.splitlines()) < 40
    assert max(map(len, text.splitlines())) < 80
    assert "\x1b" not in text
    for expected in ("[red]cafe", "8 of 60", "1.823 Ah", "cycle 135", "and 36 more): 1 ohm - odd"):
        assert expected in text


def test_many_runs_print_one_line_each(cli, tmp_path):
    for number in range(4):
        spectra_run(tmp_path / f"cell{number}.h5", [])
    done = cli("analyze", tmp_path / "cell*.h5")
    assert [line.split()[0][-8:] for line in done.stdout.splitlines()[1:5]] == [
        f"cell{n}.h5" for n in range(4)
    ]


def rows_of(name):
    if not SHARED_DATA.is_dir():
        return []
    with (SHARED_DATA / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@needs_data
@pytest.mark.parametrize("row", rows_of("expected_ocv.csv"), ids=lambda row: row["test"])
def test_measured_slow_tests_give_their_published_values(cli, tmp_path, row):
    files = dict.fromkeys(SHARED_DATA / row[key] for key in ("discharge_file", "charge_file"))
    assert cli("import", *files, "--out", tmp_path / "run.h5").returncode == 0
    (test,) = strict(cli("analyze", tmp_path / "run.h5", "--json").stdout)[0]["ocv"]
    for key in ("charge_ah", "discharge_ah"):
        assert test[key] == pytest.approx(float(row[key]), rel=0.005)
    voltages = np.interp([0.2, 0.5, 0.8], test["soc"], test["voltage"])
    assert voltages == pytest.approx([float(row[key]) for key in ("v20", "v50", "v80")], abs=0.003)
    disagree = abs(float(row["charge_ah"]) / float(row["discharge_ah"]) - 1) > 0.02
    assert any("capacities disagree" in text for text in test["warnings"]) == disagree


@needs_data
def test_the_calce_log_gives_its_capacities_and_its_short_last_cycle_is_marked(cli, tmp_path):
    cli("import", SHARED_DATA / "aging/calce_cs2/CS2_35_9_8_10.xlsx", "--out", tmp_path / "run.h5")
    (summary,) = bench.analyze(tmp_path / "run.h5")
    published = [1.0292, 1.0280, 1.0255, 1.0341, 1.0344, 1.0243, 0.9168]
    assert [cycle["discharge_ah"] for cycle in summary["cycles"]] == pytest.approx(published, abs=1e-4)
    assert [cycle["partial"] for cycle in summary["cycles"]] == [False] * 6 + [True]
    assert (summary["ocv"], summary["aging"]["projected_cycle"]) == ([], None)


@needs_data
def test_a_table_of_capacities_keeps_its_recoveries(cli, tmp_path):
    cli("import", SHARED_DATA / "aging/nasa_pcoe/B0006.csv", "--out", tmp_path / "run.h5")
    aging = bench.analyze(tmp_path / "run.h5")[0]["aging"]
    assert (aging["cycles"], aging["first_ah"], aging["last_ah"]) == pytest.approx(
        (168, 2.0353, 1.1857), abs=1e-4
    )


@needs_data
def test_the_tutorial_spectrum_is_fitted_as_well_as_is_known(cli):
    (found,) = strict(
        cli("fit", SHARED_DATA / "eis/impedance_py/exampleData.csv", "--circuit", "two-arc", "--json").stdout
    )
    (best,) = (
        row
        for row in rows_of("fit_best.csv")
        if "exampleData" in str(row) and found["circuit"] in row.values()
    )
    assert found["rms"] <= 1.05 * float(best["best_rms"])
