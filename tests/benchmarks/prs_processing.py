"""The paper's 39002-point record to a fitted spectrum, as a share of the record's own length."""

import tempfile
from pathlib import Path
from statistics import median
from timeit import repeat

import bench
from bench.signals.processing import reprocess
from tests.signals.cells import AFTER_A_DISCHARGE, KnownCell


def fit(spectrum):
    return bench.fit(spectrum.frequency, spectrum.impedance, circuit="one-arc")


def main():
    cell = KnownCell()
    steps = [*AFTER_A_DISCHARGE, cell.prs(design="paper")]
    with tempfile.TemporaryDirectory() as folder, cell.run(Path(folder), steps) as run:
        stored = run.spectra[0]
    settings = stored.waveforms[0].settings
    length = settings["steps"] * settings["sample_period"]
    found = fit(reprocess(stored))  # also loads the compiled kernel
    processing, in_all = (
        median(repeat(work, number=1, repeat=40))
        for work in (lambda: reprocess(stored), lambda: fit(reprocess(stored)))
    )
    print(f"{settings['steps']} points, {length:.2f} s, to {len(stored.frequency)} frequencies")
    print("Median of 40:")
    print(f"spectrum {1e3 * processing:.1f} ms; with a `one-arc` fit from no start {1e3 * in_all:.1f} ms")
    print(f"{in_all / length:.2%} of the record's length (target: under 1%)")
    print(
        f"R0 = {1e3 * found.parameters['R0']:.2f} mΩ (true: {1e3 * cell.resistance:.2f}), rms {found.rms:.2%}"
    )


if __name__ == "__main__":
    main()
