import re

import pytest

from bench import simulation
from instruments.sim import keithley_trigger


@pytest.fixture
def labs(monkeypatch):
    """The labs that `probe --sim` builds, for a look at the truth."""
    built, build = [], simulation.build_lab
    monkeypatch.setattr(simulation, "build_lab", lambda *given: built.append(build(*given)) or built[-1])
    return built


def row(result, check):
    return next(line for line in result.stdout.splitlines() if f"  {check}  " in line)


def bench_with(tmp_path, fault):
    path = tmp_path / "bench.yaml"
    path.write_text(
        "name: test\ninstruments:\n  smu:\n    model: keithley-2450\n"
        '    address: "TCPIP0::127.0.0.1::5025::SOCKET"\n'
        f"    simulation: {{faults: [{{fault: {fault}, at: 0 s, for: 1 h}}]}}\n",
        encoding="utf-8",
    )
    return path


@pytest.mark.parametrize("cell", [(), ("--cell", "nca-18650")])
@pytest.mark.parametrize("bench", ["smu", "supply-load", "broadband", "via"])
def test_it_reads_the_cell_and_passes_no_current(cli, labs, bench, cell):
    result = cli("probe", "--bench", bench, *cell, "--sim")
    assert result.returncode == 0, result.stdout
    truth = labs[0].cell
    assert float(re.search(r"([\d.]+) V", row(result, "cell voltage"))[1]) == pytest.approx(
        truth.voltage, abs=1e-3
    )
    assert truth.throughput_ah * 3600 < 1e-4  # what an instrument leaks before it has been set up
    assert not any(port.regulators for port in labs[0].world.ports)
    assert "SIMULATED instruments" in result.stdout


@pytest.mark.parametrize("bench", ["smu", "supply-load", "broadband", "via"])
def test_it_passes_a_current_each_way_when_asked(cli, labs, bench):
    result = cli("probe", "--bench", bench, "--cell", "nca-18650", "--current", "50mA", "--sim")
    assert result.returncode == 0, result.stdout
    assert (labs[0].cell.min_current, labs[0].cell.max_current) == pytest.approx((-0.05, 0.05), abs=1e-3)
    assert "ok" in row(result, "charge") and "ok" in row(result, "discharge")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--current", "20mA"), "--cell"),
        (("--current", "20", "--cell", "lir2032"), "no unit"),
        (("--current", "5C", "--cell", "lir2032"), "at most"),
        (("--current", "-1mA", "--cell", "lir2032"), "above 0"),
    ],
)
def test_a_bad_current_is_refused(cli, arguments, message):
    result = cli("probe", "--bench", "smu", "--sim", *arguments)
    assert result.returncode == 2 and message in result.stderr


@pytest.mark.parametrize(
    ("fault", "message"),
    [("reversed_cell", "reversed"), ("missing_cell", "no cell"), ("dropped_link", "cable")],
)
def test_a_faulty_bench_fails_with_the_cause_and_gets_no_current(cli, labs, tmp_path, fault, message):
    result = cli(
        "probe", "--bench", bench_with(tmp_path, fault), "--cell", "lir2032", "--current", "C/2", "--sim"
    )
    assert result.returncode == 1
    assert "FAILED" in result.stdout and message in result.stdout
    assert max(labs[0].cell.max_current, -labs[0].cell.min_current) < 1e-3


def test_every_setting_that_an_instrument_refuses_is_listed(cli, monkeypatch):
    from instruments.sim.keithley import Keithley2450

    known = [each for each in Keithley2450._commands if not re.search("READ:BACK|PRECision", each.pattern)]
    monkeypatch.setattr(Keithley2450, "_commands", known)
    result = cli("probe", "--bench", "smu", "--sim")
    assert result.returncode == 1
    for command in (":SOUR:VOLT:READ:BACK ON", ":FORM:ASC:PREC 9"):
        assert "FAILED" in row(result, command)
    assert "FAILED" not in row(result, ":SENS:VOLT:RSEN ON")


def test_the_dead_man_test_passes_where_it_works(cli):
    result = cli("probe", "--bench", "smu", "--deadman", "--sim")
    assert result.returncode == 0 and "Pull the" in result.stdout
    assert "off within" in row(result, "dead-man, starved")


def test_and_fails_where_a_branch_does_not_clear_its_event(cli, monkeypatch):
    monkeypatch.setattr(keithley_trigger.TriggerModel, "_on_event", lambda self, event, to: to)
    result = cli("probe", "--bench", "smu", "--deadman", "--sim")
    assert result.returncode == 1 and "FAILED" in row(result, "dead-man, starved")
