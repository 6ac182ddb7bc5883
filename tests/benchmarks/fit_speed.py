"""`bench.fit` with no start, against fasteis and impedance.py with a good one, on 107 measured spectra."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from statistics import median
from timeit import timeit

import fasteis
import numpy as np
from impedance.models.circuits import CustomCircuit

from bench import fit
from bench.estimators.circuit import NAMED_CIRCUITS, parse_circuit
from tests.estimators.spectra import best_rms, measured_spectra

TRAINED = "R0-p(R1,CPE1)-p(R2-W2,CPE2)"  # fasteis guesses a start for this one itself
FIRST_CALL = (
    "import time; began = time.perf_counter(); from bench.estimators import fit;"
    "fit([1, 10, 100], [2 - 1j, 2 - 0.1j, 2 - 0.01j], 'R0-C1'); print(time.perf_counter() - began)"
)


def good_start(circuit, f, z):
    """What a practised user would read off the Nyquist plot."""
    order = np.argsort(f)
    omega, z = 2 * np.pi * f[order], z[order]
    height = -z.imag
    tops = [i for i in range(1, len(z) - 1) if height[i - 1] < height[i] >= max(height[i + 1], 0)]
    top = max(tops, key=lambda i: height[i] - height[:i].min()) if tops else len(z) // 2
    series = z.real.min()
    width = max(z.real[height[:top].argmin()] - series, 0.01 * series)
    corners = [omega[top]] if circuit == NAMED_CIRCUITS["one-arc"] else [20 * omega[top], omega[top] / 2]
    arcs = [
        v for corner in corners for v in (width / len(corners), len(corners) / (width * corner**0.8), 0.8)
    ]
    tail = [np.sqrt(0.5 / omega[0]) / max(height[0], 0.01 * width), 0.5]
    return [float(v) for v in (max(z.imag[-1], 0.01 * series) / omega[-1], series, *arcs, *tail)]


def ours(circuit, f, z):
    return lambda: fit(f, z, circuit).predict


def by_fasteis(circuit, f, z):
    model = fasteis.Circuit(circuit)
    if circuit != TRAINED:
        model = model.with_values(good_start(circuit, f, z))

    def call():
        found = model.fit(f, z, guess_init=circuit == TRAINED)
        return lambda f: np.array(found.circuit.impedance(f))

    return call


def by_impedance_py(circuit, f, z):
    model = CustomCircuit(circuit, initial_guess=good_start(circuit, f, z))
    return lambda: model.fit(f, z, weight_by_modulus=True).predict


def compare(circuit, fitters):
    """The fitters take turns on each spectrum, so that they share the machine's moods."""
    seconds, misfits = ({name: [] for name in fitters} for _ in range(2))
    for f, z in measured_spectra().values():
        for name, prepare in fitters.items():
            call = prepare(circuit, f, z)
            began = time.perf_counter()
            predict = call()
            seconds[name].append(time.perf_counter() - began)
            misfits[name].append(np.sqrt(np.mean(np.abs(predict(f) / z - 1) ** 2)))
    lowest = np.min(list(misfits.values()), axis=0)
    best = np.array(
        [best_rms().get((name, circuit), low) for name, low in zip(measured_spectra(), lowest, strict=True)]
    )
    print(circuit + (" (best: the lower of the two)" if circuit == TRAINED else ""))
    for name in fitters:
        reached, typical = np.sum(misfits[name] <= 1.05 * best), median(seconds[name])
        ratio = f", {typical / median(seconds['cellbench']):.1f} times ours" * (name != "cellbench")
        print(f"  {name:13} {reached} within 5 % of the best, median {typical * 1e3:.2f} ms{ratio}")


def first_calls():
    with tempfile.TemporaryDirectory() as cache:
        for what in ("compiling", "from the cache"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            seconds = float(subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment))
            print(f"First call in a process, imports included, {what}: {seconds:.1f} s")


def main():
    warnings.simplefilter("ignore")  # the peers' own
    print("Targets: 105 of 107, with fasteis at least 3 and impedance.py at least 100 times ours.")
    first_calls()
    f, z = next(iter(measured_spectra().values()))
    fit(f, z)
    for name in ("one-arc", "two-arc"):
        compare(
            parse_circuit(name).text,
            {"cellbench": ours, "fasteis": by_fasteis, "impedance.py": by_impedance_py},
        )
    compare(TRAINED, {"cellbench": ours, "fasteis": by_fasteis})
    seconds = [timeit(partial(fit, f, z), number=1) for f, z in measured_spectra().values()]
    print(f"auto, which fits six circuits: median {median(seconds) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
