"""`import` and `export`, from end to end."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import bench
from bench.formats import bdf, exporting
from bench.formats.importing import import_files
from bench.formats.reading import read_file
from bench.spectrum import Spectrum
from bench.storage.records import Flag, Header, StepRecord
from bench.storage.writing import write_run
from tests.formats import test_series
from tests.formats.made_up import FREQUENCY, IMPEDANCE, LOG, ROWS, assert_spectrum, points, samples

FORMULA = '=HYPERLINK("x");+1\n@SUM(A1)'


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """Two cycles between rests that belong to none, with a spectrum in each cycle."""
    path = tmp_path_factory.mktemp("stored") / "cell.h5"
    step = LOG.step - 1 + 4 * (LOG.cycle - 1)
    step = np.append(step, [8, 8])
    time = np.append(LOG.t, LOG.t[-1] + [0, 60]) * (1 + 1e-9)
    cycle = np.where(step % 8 == 0, 0, 1 + step // 4)
    samples = {"time": time, "voltage": np.append(LOG.v, [3.35, 3.36]), "current": np.append(LOG.i, [0, 0])}
    samples |= {"step": step, "cycle": cycle, "temperature": np.full(len(step), 25.5)}
    steps = []
    for index, kind in enumerate(["rest", "charge", "rest", "discharge"] * 2 + ["rest"]):
        first, *_, last = np.flatnonzero(step == index).tolist()
        amounts = {"charge": (1.0, 0, 3.7, 0), "discharge": (0, 0.9, 0, 3.2)}.get(kind, ())
        span = first, last + 1, time[first], time[last]
        steps.append(StepRecord(index, kind, *span, "done", FORMULA, int(cycle[first]), *amounts))
    first = Spectrum(
        FREQUENCY, IMPEDANCE, label=FORMULA, cycle=1, time=2400, soc=0.9, temperature=25, voltage=4
    )
    spectra = [first, replace(first, impedance=IMPEDANCE + 0.01, cycle=2, soc=np.nan)]
    write_run(path, Header("cell", True, 0, "0", "2024-03-01T00:00:00+00:00"), samples, steps, spectra)
    return bench.open_run(path)


@pytest.fixture
def exported(cli, stored, tmp_path):
    def export(to, name="out.csv"):
        done = cli("export", stored.path, "--to", to, "--out", tmp_path / name)
        assert done.returncode == 0, done.stderr
        return tmp_path / name

    return export


@pytest.fixture
def imported(cli, tmp_path):
    def import_(*arguments):
        done = cli("import", *arguments, "--out", tmp_path / "again.h5")
        assert done.returncode == 0, done.stderr
        return bench.open_run(tmp_path / "again.h5")

    return import_


def test_import_prints_and_stores_its_assumptions_and_overwrites_nothing(cli, tmp_path):
    source, out = tmp_path / "log.csv", tmp_path / "run.h5"
    source.write_text(text := test_series.LAYOUTS["plain"], encoding="utf-8")
    done = cli("import", source, "--out", out, "--capacity", "950 mAh")
    run = bench.open_run(out)
    assert "assumed time in s, voltage in V, current in A" in done.stdout
    assert [event.message for event in run.events.where(kind="assumed")] == done.stdout.splitlines()[:-1]
    assert (run.status, run.header.sources, run.header.cell["capacity_ah"]) == (
        "completed",
        ("log.csv",),
        0.95,
    )
    before = out.read_bytes()
    assert [cli("import", source, "--out", taken).returncode for taken in (out, source)] == [2, 2]
    assert (out.read_bytes(), source.read_text(encoding="utf-8")) == (before, text)


def test_one_bad_file_among_several_leaves_no_run(cli, tmp_path):
    (tmp_path / "good.csv").write_text(points("{f},{re},{im}"), encoding="utf-8")
    (tmp_path / "empty.csv").touch()
    done = cli(
        "import",
        *(tmp_path / f"{name}.csv" for name in ("good", "empty", "absent")),
        "--out",
        tmp_path / "r.h5",
    )
    assert done.returncode == 2
    assert "empty.csv: is empty" in done.stderr and "absent.csv: cannot be read" in done.stderr
    assert not (tmp_path / "r.h5").exists()


@pytest.mark.parametrize(
    "flag",
    [
        ("--columns", "frequency,rael"),
        ("--columns", "time=1,current"),
        ("--units", "mohm"),
        ("--units", "current=V"),
        ("--positive-current", "yes"),
        ("--capacity", "2.9"),
    ],
)
def test_a_bad_option_is_named(cli, tmp_path, flag):
    done = cli("import", "any.csv", "--out", tmp_path / "run.h5", *flag)
    assert done.returncode == 2 and done.stderr.startswith(flag[0])


def test_files_are_joined_with_a_gap_between(imported, tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "z.csv")]
    for path, text in zip(paths, [test_series.LAYOUTS["bdf"]] * 2 + [points("{f},{re},{im}")], strict=True):
        path.write_text(text, encoding="utf-8")
    run = imported(*paths)
    assert run.samples.time == pytest.approx(np.r_[LOG.t, LOG.t + LOG.t[-1]])
    assert np.flatnonzero(run.samples.flags & Flag.AFTER_GAP).tolist() == [len(LOG.t)]
    assert run.cycle(3).samples.voltage == pytest.approx(LOG.v[LOG.cycle == 1])
    assert len(run.label("b").steps) == 8 and len(run.label("z").spectra) == 1


@pytest.mark.parametrize("to", ["bdf", "samples"])
def test_samples_come_back_exactly_in_any_size_of_chunk(stored, exported, imported, monkeypatch, to):
    whole = exported(to, "whole.csv").read_bytes()
    for module in (bdf, exporting):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 7)
    assert exported(to).read_bytes() == whole
    again = imported(exported(to, "third.csv"))
    for name in ("time", "voltage", "current", "temperature", "step", "cycle"):
        assert np.array_equal(again.samples[name], stored.samples[name]), name
    for step, first in zip(again.steps, stored.steps, strict=True):
        assert step.kind == first.kind
        assert (step.charge_ah, step.discharge_ah) == pytest.approx((first.charge_ah, first.discharge_ah))


def test_bdf_keeps_what_flowed_before_the_cycles_out_of_them(imported, tmp_path):
    text = "time_s,voltage_v,current_a,cycle,flags\n" + samples("{t},{v},{i},{cycle - 1},0")
    (tmp_path / "ours.csv").write_text(text, encoding="utf-8")
    (path,) = exporting.export(imported(tmp_path / "ours.csv"), "bdf")
    assert [step.cycle for step in read_file(path).steps] == [0] * 4 + [1] * 4


def test_dated_logs_are_put_in_order_and_others_get_a_hint(tmp_path):
    def joined(out, template):
        for day in (10, 9):
            text = "timestamp,current,voltage\n" + samples(template.replace("DAY", f"{day:02}"))
            (tmp_path / f"day_{day}.csv").write_text(text, encoding="utf-8")
        return import_files(sorted(tmp_path.glob("*.csv")), tmp_path / out)

    dated = joined("dated.h5", "2024-01-DAY {hms(t)},{i},{v}")
    assert [step.label for step in dated.steps] == ["day_9"] * 8 + ["day_10"] * 8
    assert dated.steps[8].start_time == 86400
    assert "day_10.csv comes before day_9.csv" in str(list(joined("plain.h5", "{t},{i},{v}").events))


def test_bdf_is_valid(exported):
    path = exported("bdf", "cell.bdf.csv")
    table = rows(path)
    assert [row["Cycle Count / 1"] for row in table[:1] + table[-3:]] == ["0", "2", "2", "2"]
    assert {row["Step Type"] for row in table} == {"REST", "CC_CHG", "CC_DCH"}
    last = {name: float(value) for name, value in table[-1].items() if name != "Step Type"}
    assert (last["Charging Capacity / Ah"], last["Discharging Capacity / Ah"]) == pytest.approx((2, 1.8))
    assert (last["Step Count / 1"], last["Unix Time / s"]) == pytest.approx((9, 1709251200 + 12300), abs=1e-3)
    report = pytest.importorskip("bdf").validate(path, report=False, raise_on_error=False)
    assert report["ok"] and report["time_stats"]["monotonic"]


def test_spectra_are_read_by_impedance_py_and_come_back_with_their_conditions(stored, exported, imported):
    paths = sorted(exported("spectra", "folder").iterdir())
    for spectrum, first in zip(imported(*paths).spectra, stored.spectra, strict=True):
        assert np.array_equal(spectrum.impedance, first.impedance)
        for name in ("cycle", "time", "soc", "temperature", "voltage", "current"):
            assert getattr(spectrum, name) == pytest.approx(getattr(first, name), nan_ok=True), name
    assert_spectrum(Spectrum(*pytest.importorskip("impedance.preprocessing").readCSV(paths[0])))


def test_the_four_tables(exported, imported):
    folder = exported("csv", "tables")
    assert sorted(path.stem for path in folder.iterdir()) == ["cycles", "fits", "samples", "steps"]
    fits = rows(folder / "fits.csv")
    assert [float(row["R0"]) for row in fits] == pytest.approx([0.02, 0.03], rel=0.02)
    assert [row["soc"] for row in fits] == ["0.9", ""]
    for row in fits + rows(folder / "steps.csv"):
        assert row["label"] == """'=HYPERLINK("x");'+1 @SUM(A1)"""
    steps = imported(folder / "cycles.csv").steps
    assert [(step.cycle, step.charge_ah, step.discharge_ah) for step in steps] == [(1, 1, 0.9), (2, 1, 0.9)]


def test_export_overwrites_nothing_and_names_what_is_wrong(cli, stored, exported, imported):
    path = exported("cycles")
    before = path.read_bytes(), stored.path.read_bytes()
    for to in ("bdf", "steps", "fits", "csv", "spectra"):
        for taken in (path, stored.path):
            assert cli("export", stored.path, "--to", to, "--out", taken).returncode == 2
    assert (path.read_bytes(), stored.path.read_bytes()) == before
    assert "bdf, samples" in cli("export", stored.path, "--to", "xls").stderr
    assert "no samples" in cli("export", imported(path).path, "--to", "bdf").stderr


def test_a_log_that_stops_in_its_only_discharge_says_so(imported, tmp_path):
    (tmp_path / "cut.csv").write_text("time,current,voltage\n" + samples("{t},{i},{v}", ROWS[:28]), "utf-8")
    (cycle,) = bench.analyze(imported(tmp_path / "cut.csv").path, jobs=1)[0]["cycles"]
    assert "may have been cut off" in cycle["warnings"][0]
