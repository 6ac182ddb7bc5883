import math

import pytest

from bench.estimators import MissingFeature, fit, kramers_kronig
from bench.estimators.circuit import NAMED_CIRCUITS
from tests.estimators.spectra import best_rms, measured_spectra
from tests.support import needs_data

pytestmark = [needs_data, pytest.mark.filterwarnings("error")]


@pytest.mark.parametrize("name", ["one-arc", "two-arc"])
def test_the_best_known_fit_is_reached_with_no_guess(name):
    circuit = NAMED_CIRCUITS[name]
    ratios = [
        fit(*points, circuit).rms / best_rms()[key, circuit] for key, points in measured_spectra().items()
    ]
    assert sum(ratio <= 1.05 for ratio in ratios) >= 0.98 * 107


@pytest.mark.parametrize("method", ["peaks", "arcs", "geometric", "crescentini"])
def test_each_papers_method_gives_a_result_or_a_reason(method):
    results = []
    for points in measured_spectra().values():
        try:
            results.append(fit(*points, method=method))
        except MissingFeature as missing:
            assert "cannot read this spectrum: it" in str(missing)
    assert len(results) >= 95
    assert all(0 < value < math.inf for result in results for value in result.parameters.values())
    assert all(result.warnings for result in results if result.rms > 0.1)


def test_the_sign_of_every_spectrum_is_told_from_its_opposite():
    for frequency, z in measured_spectra().values():
        assert "flipped" not in " ".join(kramers_kronig(frequency, z).warnings)
        assert "flipped" in " ".join(kramers_kronig(frequency, z.conj()).warnings)
