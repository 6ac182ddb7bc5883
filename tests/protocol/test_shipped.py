import json
from itertools import product

import jsonschema
import numpy as np
import pytest
import yaml

from bench.estimators.circuit import parse_circuit
from bench.protocol.loading import load_campaign, load_cell
from bench.protocol.starter import json_schema
from tests.support import SHARED_DATA, needs_data

BENCHES = ("smu", "supply-load", "broadband", "via")
CELLS = ("lir2032", "lfp-26650", "b600bc", "nca-18650")


@pytest.mark.parametrize("protocol", ["ocv-c26", "sine-sweep", "aging"])
def test_a_protocol_suits_every_bench_and_cell_that_its_header_says(protocol):
    for bench, cell in set(product(BENCHES, CELLS)) - {("supply-load", "lir2032")}:
        assert load_campaign(protocol, bench, cell).protocol.name == protocol


@pytest.mark.parametrize("cell", CELLS)
def test_the_broadband_protocols_suit_every_cell(cell):
    assert load_campaign("demo", "broadband", cell).cell.name == cell
    assert load_campaign("prs-soc", "broadband", cell).cell.name == cell
    assert load_campaign("prs-soc", "smu", cell, {"rate": "C/3", "to": "100Hz"}).cell.name == cell


def _parameters(cell, soc):
    """At 25 degC."""
    tables = load_cell(cell).simulation.parameters.items()
    rows = {
        name: table.values[table.temperature.index(25) if table.temperature else 0] for name, table in tables
    }
    return {name: np.interp(soc, table.soc or [0], rows[name]) for name, table in tables}


def test_the_cells_have_the_figures_of_their_papers():
    sihvo = {
        "L0": 6.6e-8,
        "R0": 4.3e-3,
        "R1": 1.4e-3,
        "CPE1_0": 17.7,
        "CPE1_1": 0.48,
        "CPE2_0": 854,
        "CPE2_1": 0.68,
    }
    assert _parameters("lfp-26650", 0.5) == sihvo
    assert _parameters("b600bc", 0.55) == {
        "L0": 0.323e-6,
        "R0": 0.23,
        "R1": 18.7e-3,
        "C1": 1.35,
        "W1": 8.17e-3,
    }
    assert _parameters("nca-18650", 0.5) == {
        "L0": 0.143e-6,
        "R0": 12.94e-3,
        "R1": 4.61e-3,
        "C1": 0.21,
        "W1": 0.37e-3,
    }


@needs_data
def test_the_coin_cell_follows_the_spectrum_that_it_was_fitted_to():
    table = np.loadtxt(SHARED_DATA / "eis/eunicell_lr2032/EIS_state_V_25C04.txt", skiprows=1, max_rows=60)
    measured = table[:, 3] - 1j * table[:, 4]
    circuit = parse_circuit(load_cell("lir2032").simulation.circuit)
    misfit = abs(circuit.impedance(table[:, 2], _parameters("lir2032", 1.0)) / measured - 1)
    assert np.sqrt(np.mean(misfit**2)) < 0.015


def test_init_writes_files_that_pass_check_and_their_own_schemas(cli, tmp_path):
    assert cli("init", tmp_path / "new").returncode == 0
    files = list(tmp_path.rglob("*.yaml"))
    assert {"demo", "ocv-c26", "prs-soc", "sine-sweep", "aging", *BENCHES, *CELLS} <= {
        file.stem for file in files
    }
    for file in files:
        text = file.read_text(encoding="utf-8")
        schema = file.parent / text.splitlines()[0].partition("$schema=")[2]
        jsonschema.Draft7Validator(json.loads(schema.read_bytes())).validate(yaml.safe_load(text))
    found = {file.stem: file for file in files}
    checked = cli(
        "check", found["aging"], "--bench", found["smu"], "--cell", found["lir2032"], "--set", "cycles=7"
    )
    assert checked.returncode == 0
    for words in ("cycle 7 times", "Time cap", "duration", "throughput", "File size", "cannot be watched"):
        assert words in checked.stdout


@pytest.mark.parametrize(
    "step", ["charge: {curent: 1C}", "rest: 10", "repeat: {times: 2, steps: [sleep: 1 s]}"]
)
def test_the_schema_is_valid_and_refuses_a_wrong_step(step):
    validator = jsonschema.Draft7Validator(json_schema("protocol"))
    validator.check_schema(validator.schema)
    assert not validator.is_valid(yaml.safe_load(f"steps: [{step}]"))


def test_init_keeps_an_edited_file_and_restores_a_deleted_one(cli, tmp_path):
    cli("init", tmp_path)
    edited, deleted = tmp_path / "protocols/aging.yaml", tmp_path / "configs/cells/b600bc.yaml"
    edited.write_text("mine", encoding="utf-8")
    deleted.unlink()
    again = cli("init", tmp_path)
    assert (edited.read_text(encoding="utf-8"), deleted.exists()) == ("mine", True)
    assert again.stdout.count("Kept") == 1
    assert cli("init", edited).returncode == 2


@pytest.mark.parametrize("settings", [["cycles"], ["cycles=1", "cycles=2"], ["cycle=1"], ["cycles=many"]])
def test_check_exits_2_for_a_wrong_setting(cli, settings):
    result = cli(
        "check", "aging", "--bench", "smu", "--cell", "lir2032", *(f"--set={each}" for each in settings)
    )
    assert (result.returncode, result.stdout) == (2, "")
    assert "--set" in result.stderr
