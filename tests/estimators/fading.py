"""Histories of capacity whose end of life is known."""

import numpy as np
from scipy.signal import lfilter

from tests.support import SHARED_DATA

NASA_CELLS = ("B0005", "B0006", "B0007", "B0018")


def nasa(cell):
    table = np.genfromtxt(SHARED_DATA / "aging" / "nasa_pcoe" / f"{cell}.csv", delimiter=",", names=True)
    return table["discharge"], table["capacity"]


def correlated_noise(random, count, deviation, correlation):
    white = random.normal(0, deviation * np.sqrt(1 - correlation**2), count + 500)
    return lfilter([1], [1, -correlation], white)[500:]


def end_of(law, level):
    cycle = np.arange(1.0, 20_000)
    return cycle[np.argmax(law(cycle) <= level)]


def covers(interval, cycle):
    return interval[0] is not None and interval[0] <= cycle <= (interval[1] or np.inf)
