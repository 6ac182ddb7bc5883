"""The default PRS on random cells, one minute after a 1C discharge, against their analytic impedance."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.signals.processing import reprocess
from tests.signals.cells import AFTER_A_DISCHARGE, KnownCell, random_cell


def main(first_seed=1000, count=40):
    cells = [KnownCell(), *(random_cell(seed) for seed in range(first_seed, first_seed + count))]
    print("R0 mΩ  L/R µs  amps  points  seconds  median %  worst %  at Hz   aliasing / drift left in")
    rows = []
    for seed, cell in enumerate(cells):
        with (
            tempfile.TemporaryDirectory() as folder,
            cell.run(Path(folder), [*AFTER_A_DISCHARGE, cell.prs()], seed=seed) as run,
        ):
            (spectrum,), step = run.spectra, run.steps[-1]
            error = 100 * cell.error(spectrum)
            uncured = [
                100 * cell.error(reprocess(spectrum, **{cure: False})).max() for cure in ("dealias", "drift")
            ]
        seconds = step.end_time - step.start_time
        rows.append((np.median(error), error.max(), seconds, len(error), *uncured))
        print(
            f"{1e3 * cell.resistance:5.1f}{1e6 * cell.inductance / cell.resistance:8.1f}{cell.amplitude:6.2f}"
            f"{len(error):8}{seconds:9.1f}{np.median(error):10.3f}{error.max():9.3f}"
            f"{spectrum.frequency[error.argmax()]:7.4g}{uncured[0]:10.2f}{uncured[1]:8.2f}",
            *spectrum.warnings,
        )
    median, worst, seconds, _, aliased, drifted = np.max(rows, axis=0)
    print(f"The first row is the LFP cell. The worst of all {len(cells)}:")
    print(f"  median error {median:.2f} % (target 0.5), worst point {worst:.2f} % (target 2)")
    print(f"  {seconds:.1f} s a step (target 20), {min(row[3] for row in rows)} points (target 40)")
    print(f"  worst point with aliasing left in {aliased:.2f} %, with drift left in {drifted:.0f} %")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
