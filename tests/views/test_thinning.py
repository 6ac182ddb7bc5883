import numpy as np
import pytest

from bench.storage.reading import open_run
from bench.storage.records import Flag
from bench.storage.writing import write_run
from bench.views.web.thinning import Outline, thin
from tests.storage.runs import HEADER


@pytest.mark.parametrize("seed", range(5))
def test_single_sample_spikes_survive_and_no_point_is_made_up(seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.exponential(1, 100_000)), random.normal(0, 0.01, 100_000)
    spikes = np.arange(20) * 5000 + random.integers(0, 2000, 20)
    y[spikes] = random.choice([-1, 1], 20) * random.uniform(1, 2, 20)
    y[spikes + 1] = np.nan
    thin_x, thin_y = thin(x, y, 200)
    assert thin_x.size <= 4 * 201
    assert set(x[spikes]) <= set(thin_x)
    np.testing.assert_array_equal(thin_y, y[np.searchsorted(x, thin_x)])


def test_a_burst_of_fast_samples_does_not_crowd_out_the_slow_ones():
    x = np.r_[np.linspace(0, 1, 100_000), np.arange(1.0, 101) * 1000]
    assert (thin(x, np.sin(x), 200)[0] > 1).sum() == 100


def test_a_run_outlined_as_it_grows_looks_as_it_does_at_the_end(tmp_path):
    time = np.r_[np.arange(20_000.0), 30_000 + np.arange(20_000.0)]
    flags = np.where(time == 30_000, Flag.AFTER_GAP, 0)
    voltage = np.random.default_rng(0).normal(size=time.size)
    write_run(tmp_path / "run.h5", HEADER, {"time": time, "voltage": voltage, "flags": flags})
    samples, growing = open_run(tmp_path / "run.h5").samples, Outline(100)
    for end in range(0, 42_000, 3000):
        growing.extend(samples[:end])
    x, y = growing.extend(samples).series("voltage")
    np.testing.assert_array_equal((x, y), Outline(100).extend(samples).series("voltage"))
    (broken,) = np.flatnonzero(np.isnan(y))
    assert (x[broken - 1], x[broken + 1]) == (19_999, 30_000)
