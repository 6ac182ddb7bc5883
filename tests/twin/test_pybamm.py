"""The export's numbers. That it runs in PyBaMM is left to tests/benchmarks/pybamm_export.py."""

import ast
import json

import numpy as np
import pytest

from bench.formats.importing import import_files
from tests.rehearsal import plain_cell
from tests.twin.cells import write_log


def impedance(tables, frequency, column=0):
    series, *pairs = (rows[0][column] for rows in tables["resistances"].values())
    arcs = zip(pairs, tables["Time constants [s]"], strict=True)
    return series + sum(ohms / (1 + 2j * np.pi * frequency * tau) for ohms, tau in arcs)


def test_a_cell_file_becomes_a_module_in_which_its_name_is_only_text(cli, tmp_path):
    name = '"""; import os #'
    text = plain_cell(soc=100, simulation="hysteresis: {half_gap: 5 mV}").replace("plain", f"'{name}'")
    text = text.replace("R0\n", "R0-p(R1,C1)-p(R2,C2)\n")
    text = text.replace("0.05}", "0.05, R1: 0.01, C1: 0.1, R2: {soc: [0, 1], values: [0.04, 0.02]}, C2: 500}")
    (source := tmp_path / "my-cell.yaml").write_text(text, encoding="utf-8")
    done = cli("export", source, "--to", "pybamm")
    assert "hysteresis" in done.stdout
    tree = ast.parse((tmp_path / "my_cell_pybamm.py").read_text(encoding="utf-8"))
    (tables,) = (ast.literal_eval(node.value) for node in tree.body if isinstance(node, ast.Assign))
    assert tables["name"] == name
    assert 0.999 < tables["constants"]["Initial SoC"] < 1
    frequency = np.array([0, 0.003, 0.02, 0.3])
    for column, ohms in ((0, 0.04), (-1, 0.02)):
        expected = 0.06 + ohms / (1 + 2j * np.pi * frequency * ohms * 500)
        assert impedance(tables, frequency, column) == pytest.approx(expected, rel=0.02)
    assert cli("export", source, "--to", "pybamm").returncode == 2


def test_a_run_is_exported_through_its_twin(cli, tmp_path):
    run = import_files([write_log(tmp_path / "log.csv")], tmp_path / "run.h5")
    cli("export", run.path, "--to", "pybamm", "--out", out := tmp_path / "cell.json")
    tables = json.loads(out.read_text(encoding="utf-8"))
    assert impedance(tables, 0.0, len(tables["SoC"]) // 2) == pytest.approx(0.08, rel=0.03)
    assert tables["constants"]["Cell capacity [A.h]"] == pytest.approx(0.8, rel=0.01)
