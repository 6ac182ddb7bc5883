"""A few of the kills and fault schedules of which the benchmarks run many. Those hold the checks."""

import random

import pytest

from tests.benchmarks.fault_schedules import run_schedule
from tests.benchmarks.kills import kill_until_complete


def test_a_run_survives_kills_in_a_write_in_recovery_and_at_random(tmp_path):
    kills = kill_until_complete(tmp_path, 3, random.Random(0))
    assert [moment for moment, _ in kills] == ["hdf5", "recovery", "running"]


@pytest.mark.parametrize("seed", range(12))
def test_a_fault_schedule_completes_or_stops_safely(tmp_path, seed):
    outcome, has_grave_faults, _ = run_schedule(seed, tmp_path)
    assert outcome.status == "completed" or has_grave_faults
