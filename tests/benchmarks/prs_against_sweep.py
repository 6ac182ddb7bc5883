"""Bench time and error of the PRS beside a sine sweep over the same 50 frequencies."""

import tempfile
from pathlib import Path

import numpy as np

from tests.signals.cells import AFTER_A_DISCHARGE, KnownCell


def measure(cell, step):
    with tempfile.TemporaryDirectory() as folder, cell.run(Path(folder), [*AFTER_A_DISCHARGE, step]) as run:
        return run.spectra[0], run.steps[-1].end_time - run.steps[-1].start_time


def main():
    cell = KnownCell()
    prs, prs_seconds = measure(cell, cell.prs())
    frequencies = [f"{frequency:.6g} Hz" for frequency in prs.frequency[::-1]]
    sweep, sweep_seconds = measure(
        cell, {"sweep": {"amplitude": f"{cell.amplitude} A", "frequencies": frequencies, "estimate": []}}
    )
    print(f"LFP cell, {cell.amplitude} A, one minute after a 1C discharge. Times are the simulated bench's.")
    for name, spectrum, seconds in (("PRS", prs, prs_seconds), ("sine sweep", sweep, sweep_seconds)):
        error = cell.error(spectrum)
        print(
            f"{name:<11}{len(error)} points in {seconds:5.1f} s,"
            f" median error {np.median(error):.2%}, worst {error.max():.2%}"
        )
    print(f"The PRS takes 1/{sweep_seconds / prs_seconds:.1f} of the sweep's time.")
    print("Its targets: 20 s, median error 0.5%, worst 2%.")


if __name__ == "__main__":
    main()
