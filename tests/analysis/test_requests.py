import subprocess
import sys

import pytest

from bench.analysis.requests import Estimate, parse_estimate, requested
from bench.errors import InputError
from tests.analysis.made_runs import asking


def test_text_becomes_plain_values_in_si_units():
    given = {"circuit": "one-arc", "robust": "yes", "fixed": {"L0": "1e-7"}, "bounds": {"R0": ["0", "inf"]}}
    assert parse_estimate("fit", given, "prs").settings == {
        "circuit": "one-arc",
        "robust": True,
        "fixed": {"L0": 1e-7},
        "bounds": {"R0": [0, None]},
    }
    assert parse_estimate("resistance", {"after": "0.5 min"}, "discharge").settings == {"after": 30}
    assert parse_estimate("aging", {"end_of_life": "70%"}).settings == {"end_of_life": pytest.approx(0.7)}


@pytest.mark.parametrize(
    ("name", "settings", "kind", "message"),
    [
        ("fits", {}, "sweep", "did you mean 'fit'"),
        ("fit", {}, "charge", "use capacity, resistance"),
        ("aging", {}, "discharge", "cellbench analyze"),
        ("fit", {"circiut": "randles"}, "sweep", "did you mean 'circuit'"),
        ("fit", {"circuit": "R0-X1"}, "sweep", "X"),
        ("fit", {"method": "arcs", "circuit": "two-arc"}, "sweep", "fits only"),
        ("fit", {"circuit": "randles", "fixed": {"R0": "0,1"}}, "sweep", "decimal point"),
        ("resistance", {"after": "10"}, "rest", "has no unit"),
        ("ocv", {"epsilon": "0.6"}, "ocv", "0.001 to 0.4"),
        ("ocv", {"points": "20.5"}, "ocv", "whole number"),
        ("capacity", {"x": "1"}, "hold", "takes none"),
    ],
)
def test_a_wrong_request_is_told_its_cure(name, settings, kind, message):
    with pytest.raises(InputError, match=message):
        parse_estimate(name, settings, kind)


def test_overrides_replace_only_what_they_conflict_with():
    stored = asking(("kk", {}), ("fit", {"circuit": "randles-sei", "method": "arcs"}))

    def fit_with(**settings):
        return requested(stored, "sweep", "spectrum", {"fit": settings})[1].settings

    assert fit_with(method="cnls") == {"circuit": "randles-sei", "method": "cnls"}
    assert fit_with(circuit="two-arc") == {"circuit": "two-arc"}
    assert fit_with(method="geometric") == {"method": "geometric"}
    assert requested(stored, "sweep", "spectrum", {"drt": {}, "ocv": {}})[2:] == [Estimate("drt")]
    assert requested(asking(), "charge", "step", {}) == []


def test_the_worker_starts_without_scipy_or_numba():
    code = "import sys, bench.analysis.after; sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
