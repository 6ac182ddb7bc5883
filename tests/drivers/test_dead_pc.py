"""The controller and its watchdog die in the middle of a step, and nobody comes for 48 hours."""

import numpy as np
import pytest

from instruments import catalog
from instruments.roles import Playlist
from tests.drivers.benches import HOUR, PAIR, SMUS, SOURCES, Bench

CELLS = ["lir2032", "lfp-26650"]
NEAR_THE_ENDS = [0.01, 0.99]


def half_c(bench):
    return min(bench.cell.capacity_ah / 2, 1.0)


def biased_sweep(bench, sign):
    bench.drive(sign * half_c(bench), 100 * HOUR)
    for analyzer in bench.rig.analyzers.values():
        analyzer.begin_point(12, 0.001)


def prs(bench):
    levels = np.random.default_rng(0).permutation(np.repeat([-1.0, 1.0], 200)) * half_c(bench)
    bench.source.begin_playing(Playlist(levels, 0.002, repeats=2))


STEPS = {
    "charge": lambda bench: bench.drive(half_c(bench), 100 * HOUR),
    "discharge": lambda bench: bench.drive(-half_c(bench), 100 * HOUR),
    "rest": lambda bench: bench.source.rest(),
    "sweep towards full": lambda bench: biased_sweep(bench, 1),
    "sweep towards empty": lambda bench: biased_sweep(bench, -1),
    "prs": prs,
}


def abandon(bench):
    bench.rig.close()
    bench.clock.sleep(48 * HOUR)
    limits = bench.cell.limits
    return limits.min_voltage <= bench.truth.min_voltage and bench.truth.max_voltage <= limits.max_voltage


@pytest.mark.parametrize("soc", NEAR_THE_ENDS)
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("models", "step"), [(each, step) for each in SOURCES for step in STEPS if (each, step) != (PAIR, "prs")]
)
def test_the_cell_stays_within_its_voltage_limits(models, step, cell, soc):
    bench = Bench(f"{models} hioki-im3590 via" if "sweep" in step else models, cell, soc).open()
    STEPS[step](bench)
    assert abandon(bench)
    if step in ("rest", "prs"):
        assert bench.truth.soc == pytest.approx(soc, abs=1e-4)
    else:  # the instrument's limit was needed
        assert abs(bench.truth.soc - (step in ("charge", "sweep towards full"))) < 0.02


@pytest.mark.parametrize("model", SMUS)
def test_a_biased_list_towards_empty_is_not_covered_and_check_says_so(model):
    bench = Bench(model, "lir2032", 0.01).open()
    bench.source.begin_playing(Playlist(np.array([-0.04, -0.05]), 1.0, repeats=60))
    assert not abandon(bench)
    caveats = catalog.caveats(bench.specs, bench.cell.limits)
    assert "min_voltage of 2.5 V" in caveats[catalog.DISCHARGING_WAVEFORM][0]


def test_the_dead_man_covers_even_an_open_sense_lead_at_a_low_rate():
    outcomes = []
    for deadman in (False, True):
        bench = Bench("keithley-2450", "lir2032", 0.9, deadman=deadman).open()
        bench.drive(0.01)
        bench.lab.inject("keithley-2450", "open_sense")
        outcomes.append(abandon(bench))
    assert outcomes == [False, True]
