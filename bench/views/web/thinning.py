"""A long series cut down to what a screen can show, without losing a spike."""

import numpy as np

from bench.spectrum import Floats
from bench.storage.records import Flag
from bench.storage.sequences import Samples

COLUMNS = ("voltage", "current", "temperature")
_MOST_GAPS = 2000


def thin(x: Floats, y: Floats, buckets: int) -> tuple[Floats, Floats]:
    """The first, lowest, highest and last point of each of at most `buckets` stretches of a rising x.

    The stretches are a power of two wide, so thinning in parts gives what thinning at once does.
    """
    if not (known := np.isfinite(x) & np.isfinite(y)).all():
        x, y = x[known], y[known]
    if x.size <= 2 * buckets:
        return x, y
    width = 2.0 ** np.ceil(np.log2(max(x[-1] - x[0], 1e-9) / buckets))
    edges = width * np.arange(np.floor(x[0] / width) + 1, np.floor(x[-1] / width) + 1)
    starts = np.unique(np.r_[0, np.searchsorted(x, edges).clip(max=x.size - 1)])
    lengths = np.diff(np.r_[starts, x.size])
    kept = [starts, starts + lengths - 1]
    for extreme in (np.minimum, np.maximum):
        reached = np.flatnonzero(y == np.repeat(extreme.reduceat(y, starts), lengths))
        kept.append(reached[np.searchsorted(reached, starts)])
    rows = np.unique(np.concatenate(kept))
    return x[rows], y[rows]


class Outline:
    """A run's readings over time, thinned. It grows with a live run, and reads each sample once."""

    def __init__(self, buckets: int = 3000) -> None:
        self.sample_count = 0
        self._buckets = buckets
        self._series = {name: (np.empty(0), np.empty(0)) for name in COLUMNS}
        self._gaps = np.empty(0)

    def extend(self, samples: Samples) -> "Outline":
        """`samples` are all of the run's, so far."""
        for chunk in samples[self.sample_count :].chunks(2**19):
            time, flags, columns = chunk.time, chunk.flags, {name: chunk[name] for name in COLUMNS}
            for name, (x, y) in self._series.items():
                self._series[name] = thin(np.r_[x, time], np.r_[y, columns[name]], self._buckets)
            self._gaps = np.r_[self._gaps, time[flags & Flag.AFTER_GAP != 0]][:_MOST_GAPS]
            self.sample_count += len(chunk)
        return self

    def series(self, name: str) -> tuple[Floats, Floats]:
        """Time and value, with a NaN to break the line wherever nothing was measured."""
        x, y = self._series[name]
        breaks = np.unique(np.searchsorted(x, self._gaps))
        breaks = breaks[(breaks > 0) & (breaks < x.size)]
        return np.insert(x, breaks, x[breaks]), np.insert(y, breaks, np.nan)
