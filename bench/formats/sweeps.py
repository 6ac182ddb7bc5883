"""Where one sweep ends and the next begins."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bench.spectrum import Floats

Rows = NDArray[np.intp]


def split_sweeps(frequency: Floats) -> list[Rows]:
    """The rows of each sweep. A sweep ends where the frequency starts again, or turns round.

    Points in no order, and bands that do not overlap, are one sweep.
    """
    log_f = np.log(frequency).tolist()
    starts, direction = [0], 0
    for row in range(1, len(log_f)):
        move = log_f[row] - log_f[row - 1]
        if abs(move) < 1e-3:
            continue
        if not direction:
            direction = 1 if move > 0 else -1
        elif move * direction < 0:
            ahead = np.diff(log_f[row - 1 : row + 3]) * direction
            leaps = abs(move) > 0.5 * abs(log_f[row - 1] - log_f[starts[-1]])
            turns = len(ahead) == 3 and bool((ahead < 0).all())
            # Otherwise it is a small step back, as where two bands overlap.
            if leaps or turns:
                repeated = not leaps and abs(log_f[row - 1] - log_f[row - 2]) < 1e-3
                starts.append(row - repeated)
                direction = 0
    rows = np.arange(len(log_f))
    sweeps = np.split(rows, starts[1:])
    if len(np.unique(frequency)) == len(rows):
        in_no_order = len(sweeps) > len(rows) / 5 or (len(sweeps) > 2 and np.median([*map(len, sweeps)]) < 5)
        bands = sorted((frequency[sweep].min(), frequency[sweep].max()) for sweep in sweeps)
        if in_no_order or all(low[1] < high[0] for low, high in pairwise(bands)):
            return [rows]
    return sweeps


def group_rows(keys: Sequence[str | float]) -> list[Rows]:
    """The rows that share each key, in order of first appearance."""
    groups: dict[str | float, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return [np.array(rows) for rows in groups.values()]
