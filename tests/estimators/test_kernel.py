import numpy as np
import pytest

from bench.estimators import kernel
from bench.estimators.circuit import parse_circuit
from bench.estimators.layout import layout_of
from bench.estimators.problem import Problem
from tests.estimators.spectra import RANDOM_CIRCUITS, SWEEP, random_cell


@pytest.mark.parametrize("text", [*RANDOM_CIRCUITS, "p(R1,p(C1,p(R2,L1)),W1-p(R3,CPE2))", "R0"])
def test_impedance_and_derivatives_match_the_formulas(text):
    circuit, frequency = parse_circuit(text), SWEEP[::-1].copy()
    layout = layout_of(circuit)
    x = layout.coordinates(circuit.values(random_cell(text, np.random.default_rng(2))))

    def formula(at):
        values = np.where(layout.is_exponent, at, np.exp(at))
        return circuit.impedance(frequency, dict(zip(circuit.parameter_names, values, strict=True)))

    weight = 1 / np.abs(formula(x))
    model, normal = Problem(layout, frequency, formula(x), weight, {}).linearise(x)
    slopes = np.array(
        [(formula(x + step) - formula(x - step)) * weight / 2e-6 for step in 1e-6 * np.eye(len(x))]
    )
    np.testing.assert_allclose(model, formula(x), rtol=1e-11)
    np.testing.assert_allclose(normal, (slopes @ slopes.conj().T).real, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("failure", [RuntimeError("no locator available"), OSError("full"), EOFError()])
def test_the_kernel_is_compiled_afresh_when_its_cache_cannot_be_used(monkeypatch, failure):
    def njit(signature, cache=False, **options):
        if cache:
            raise failure
        return lambda function: ("compiled", function.__name__)

    monkeypatch.setattr(kernel, "njit", njit)
    assert kernel._compile() == ("compiled", "_descend")
