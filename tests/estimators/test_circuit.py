import subprocess
import sys

import numpy as np
import pytest
from impedance.models.circuits import CustomCircuit

from bench.errors import InputError
from bench.estimators import circuit_impedance
from bench.estimators.circuit import MAX_NESTING, NAMED_CIRCUITS, parse_circuit
from bench.estimators.elements import ELEMENTS
from tests.estimators.spectra import RANDOM_CIRCUITS, SWEEP, random_cell
from tests.support import ROOT


def test_the_random_circuits_have_every_element():
    assert {element.kind for text in RANDOM_CIRCUITS for element in parse_circuit(text).elements} == set(
        ELEMENTS
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("text", [*RANDOM_CIRCUITS, "R_0-p(R_1,C_1,L1-R2)-CPE_2"])
def test_values_and_names_agree_with_impedance_py(text):
    parameters = random_cell(text, np.random.default_rng(1))
    theirs = CustomCircuit(text, initial_guess=[float(value) for value in parameters.values()])
    assert list(parse_circuit(text).parameter_names) == theirs.get_param_names()[0]
    np.testing.assert_allclose(circuit_impedance(SWEEP, text, parameters), theirs.predict(SWEEP), rtol=1e-9)


@pytest.mark.parametrize("typed", ["randles", " Randles ", "L0 - R0 - p(R1 - W1, C1)", "L0–R0−p(R1-W1,\nC1)"])
def test_a_circuit_is_read_as_people_type_it(typed):
    assert parse_circuit(typed).text == NAMED_CIRCUITS["randles"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("R0-", "character 4: expected an element"),
        ("R0-p(R1,C1", r"the \) that closes"),
        ("R0-p(R1,C1))", "expected - or the end"),
        ("R0-p(R1)", "one branch"),
        ("R0-R0", "R0 appears twice"),
        ("R0-Q1", "Did you mean CPE"),
        ("r0", "Did you mean R"),
        ("randle", "Did you mean randles"),
        ("R0+C1", "found '\\+'"),
        ("__import__('os')", "expected an element"),
        ("p(" * (MAX_NESTING + 1), "nested"),
        ("-".join(f"R{i}" for i in range(65)), "more than 64 elements"),
        ("R0-" * 400, "Shorten"),
        (["R0"], "text, not list"),
    ],
)
def test_a_wrong_circuit_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_circuit(text)


def test_missing_and_unknown_parameters_are_named():
    with pytest.raises(InputError, match="needs a value for C1"):
        circuit_impedance([1], "R0-C1", {"R0": 1})
    with pytest.raises(InputError, match="no parameter R9"):
        circuit_impedance([1], "R0", {"R0": 1, "R9": 1})


def test_a_zero_shorts_or_opens_its_branch():
    assert circuit_impedance([1], "R0-p(R1,C1)", {"R0": 1, "R1": 0, "C1": 1}) == [1]
    assert circuit_impedance([1], "R0-p(R1,C1)", {"R0": 1, "R1": 2, "C1": 0}) == [3]


def test_circuits_and_options_need_neither_numba_nor_scipy():
    code = "import sys, bench.estimators.fitting; sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_every_public_name_exists():
    import bench.estimators

    assert all(callable(getattr(bench.estimators, name)) for name in bench.estimators.__all__)
