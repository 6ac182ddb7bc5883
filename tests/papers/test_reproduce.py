import json
import math

import numpy as np
import pytest

import bench
from bench.errors import CellbenchError
from bench.protocol.loading import load_campaign
from bench.views.papers import print_findings, write_findings
from bench.workflows.papers import abaspour, crescentini, islam, sihvo
from bench.workflows.papers.findings import Claim, Column, Findings, Printed, Table, Verdict
from bench.workflows.papers.study import Study, new_folder, shipped_content


def reproduced(paper, folder, capsys):
    """The tables and verdicts of a quick run, whose text must fit a terminal."""
    findings = paper.reproduce(Study(folder, seed=1, quick=True))
    print_findings(findings)
    text = capsys.readouterr().out
    assert "simulated" in text.splitlines()[1]
    assert "nan" not in text.replace("resonan", "")
    for table in findings.tables:  # a row that wrapped would add a line
        lines = text.partition(f"{table.title}\n")[2].partition("\n\n")[0].splitlines()
        rest = lines[len(table.rows) + 1 + any("\n" in column.heading for column in table.columns) :]
        assert " ".join(rest).split() == table.note.split()
    entry = json.loads(json.dumps(findings.entry(), allow_nan=False))
    return entry["tables"], {claim["key"]: claim["verdict"] for claim in entry["claims"]}


def row(table, **wanted):
    (found,) = (each for each in table if wanted.items() <= each.items())
    return found


def test_islam_recovers_the_printed_resistances_and_reports_where_they_do_not_unify(tmp_path, capsys):
    tables, verdicts = reproduced(islam, tmp_path, capsys)
    for cell, r0h, r0, eis in (("B600BC", 0.3424, 0.2365, 0.228), ("18650", 0.0377, 0.0114, 0.01313)):
        own = [each for each in tables["resistances"] if each["cell"] == cell]
        assert row(own, quantity="R0h, conventional")["model_cell"] == pytest.approx(r0h, rel=0.03)
        assert row(own, quantity="R0 by (33)")["model_cell"] == pytest.approx(r0, rel=0.15)
        assert row(own, quantity="R_ohm by EIS")["circuit_cell"] == pytest.approx(eis, rel=0.01)
    assert (verdicts["conventional_resistance"], verdicts["unified_resistance"]) == ("agrees", "differs")


def test_sihvo_finds_the_circuit_of_table_3(tmp_path, capsys):
    tables, verdicts = reproduced(sihvo, tmp_path, capsys)
    printed = {"L0": 6.6e-8, "R0": 4.3e-3, "R1": 1.4e-3, "CPE1_1": 0.48, "CPE2_0": 854, "CPE2_1": 0.68}
    for method in ("geometric", "LS start 1", "cnls"):
        found = row(tables["parameters"], method=method, source="ours")
        assert {name: found[name] for name in printed} == pytest.approx(printed, rel=0.12)
    paper = row(tables["nrmse_25"], method="geometric", source="paper")
    assert (paper["soc_70"], paper["soc_50"]) == pytest.approx((0.013, 0.013))
    assert row(tables["methods"], method="cnls")["best"] == 2
    assert verdicts["signal"] == "agrees"


def test_the_nrmse_in_milliohms_gives_the_size_that_table_2_prints_for_start_3():
    frequency = np.geomspace(0.2, 3500, 50)
    s = 2j * np.pi * frequency
    cell = 6.6e-8 * s + 4.3e-3 + 1 / (1 / 1.4e-3 + 17.7 * s**0.48) + 1 / (854 * s**0.68)
    ones = s + 1 + 1 / (1 + s) + 1 / s
    assert 40e6 < 100 * sihvo.nrmse(ones, cell) < 200e6
    assert sihvo.nrmse(1.01j * np.array([4e-3, 6e-3]), np.array([4e-3, 6e-3])) == pytest.approx(0.01 / 2)


def test_crescentini_calibrates_and_then_uses_the_calibration(tmp_path, capsys):
    tables, verdicts = reproduced(crescentini, tmp_path, capsys)
    mean = tables["calibration"][-1]
    assert mean["leave_one_out_error"] < mean["uncalibrated_error"] / 10
    assert all(each["worst_error"] < mean["uncalibrated_error"] / 4 for each in tables["online"])
    assert [each["cycle"] for each in tables["aging"]] == [1, 2]
    for analyzer in ("VIA", "reference"):
        fits = [each for each in tables["fits"] if each["analyzer"] == analyzer]
        for model, start in ((1, "start rule"), (2, "100 starts")):
            baseline = row(fits, model=model, method=start)
            assert baseline["failed"] == 0
            assert row(fits, model=model, method="cnls")["rmse"] <= 1.02 * baseline["rmse"]
    assert row(tables["voltage_trends"], model=2, parameter="R2")["reference"] < -0.8  # as in the cell file
    assert verdicts["models"] == "untested"
    with bench.open_run(tmp_path / "online-eis.h5") as run:
        assert all(each.uncorrected is not None for each in run.spectra)


def test_abaspour_counts_failures_and_reaches_the_bound(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "smu").write_text("not the shipped bench", encoding="utf-8")
    done = cli("reproduce", "abaspour", "--quick", "--json", "--report", "report.html")
    found = json.loads(done.stdout)
    errors = found["tables"]["errors"]
    assert [(each["snr_db"], each["method"]) for each in errors] == [
        (decibels, method) for decibels in range(0, 51, 10) for method in ("peaks", "arcs", "cnls", "bound")
    ]
    assert row(errors, snr_db=0, method="peaks")["failed"] > 0
    assert all(each["failed"] == 0 for each in errors if each["method"] == "cnls")
    ratios = [
        row(errors, snr_db=decibels, method="cnls")[name] / row(errors, snr_db=decibels, method="bound")[name]
        for decibels in range(0, 51, 10)
        for name in abaspour.CELL
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.25)
    (run,) = found["runs"]
    assert (tmp_path / run).parent.parent == tmp_path / "data"
    assert "Error in R_SEI" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_monte_carlo_noise_is_that_of_a_dft_over_every_sample():
    random, decibels, place = np.random.default_rng(0), 10, 450
    ours = abaspour.noisy_spectra(decibels, 20, random)
    true = abaspour.noisy_spectra(400, 1, random)[0]
    assert (ours - true).real.std() == pytest.approx(abaspour.impedance_noise(decibels).mean(), rel=0.02)

    count, runs = 1000, 2000  # noise falls with the root of the count
    sine = 0.07 * np.exp(2j * np.pi * np.arange(count) / count)
    noise = random.normal(0, 0.07 * 10 ** (-decibels / 20), (2, runs, count))
    voltage, current = np.fft.rfft([(true[place] * sine).imag + noise[0], sine.imag + noise[1]])[..., 1]
    spread = (voltage / current).imag.std() * math.sqrt(count / abaspour.SAMPLES)
    assert spread == pytest.approx(abaspour.impedance_noise(decibels)[place], rel=0.05)


@pytest.mark.parametrize(
    ("protocol", "bench_name", "cell", "settings"),
    [
        ("unify-resistance", "smu", "nca-18650", {}),
        ("sweep-on-bias", "smu", "nca-18650", {}),
        ("prs-temperature", "broadband", "lfp-26650", {}),
        ("online-eis", "smu", "lir2032", {}),
        ("online-eis", "smu", "b600bc", {"current": "C/10", "amplitude": "C/50", "interval": "30min"}),
        ("aging-eis", "via", "lir2032", {}),
    ],
)
def test_a_paper_protocol_suits_what_its_header_names(protocol, bench_name, cell, settings):
    assert load_campaign(protocol, bench_name, cell, settings).protocol.name == protocol


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["newton"], "islam"),
        (["islam", "--seed", "-1"], "--seed"),
        (["islam", "--out", "."], "not empty"),
        (["islam", "--out", "mine.txt"], "cannot be made a folder"),
        (["islam", "--report", "mine.txt"], "not a cellbench report"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.txt").write_text("mine", encoding="utf-8")
    done = cli("reproduce", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert [(path.name, path.read_text(encoding="utf-8")) for path in tmp_path.iterdir()] == [
        ("mine.txt", "mine")
    ]


def test_two_reproductions_at_once_get_two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert new_folder("islam", None) != new_folder("islam", None)


def test_a_run_that_trips_is_not_reported_on(tmp_path):
    study, content = Study(tmp_path), shipped_content("smu", "bench")
    content["instruments"]["smu"]["simulation"] = {"faults": [{"fault": "open_sense", "at": "60 s"}]}
    with pytest.raises(CellbenchError, match="tripped"):
        study.run("run", "sweep-on-bias", study.write("bench", content, "Faulty."), "b600bc", {})


def test_figures_keep_their_digits_and_text_stays_text(tmp_path, capsys):
    values = [Printed(0.013), 0.0999, 43.21, math.nan, None]
    table = Table(
        "t", "<b>title", [Column("x", "x"), Column("y", "y", ".2g", 100)], [("a", v) for v in values]
    )
    claim = Claim("c", "section 1", "`a<b`", "ours", Verdict.DIFFERS)
    findings = Findings("citation", [], [], [table], [claim], [])
    print_findings(findings)
    rows = [line.split()[1:] for line in capsys.readouterr().out.splitlines() if line.startswith("  a")]
    assert rows == [["1.3"], ["10"], ["4321"], ["-"], []]
    page = write_findings(findings, [], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;title" in page
    assert "<code>a&lt;b</code>" in page
