"""How well twins predict pulses that they have not seen, and follow a real cell.

python -m tests.benchmarks.twin_accuracy [FIRST_SEED [COUNT]]
"""

import sys
import tempfile
from pathlib import Path

from bench.formats.importing import import_files
from bench.protocol.loading import load_cell
from bench.protocol.values import Document
from bench.workflows.replay.replaying import replay
from bench.workflows.twin.fitting import fit_twin, write_twin
from tests.support import SHARED_DATA
from tests.twin.cells import measure, ocv_protocol, pulse_error, random_cell, spectra_protocol

TARGET = 0.010
SHIPPED = ("nca-18650", "lfp-26650", "lir2032", "b600bc")


def simulated(folder, first_seed, count):
    """Prints each cell's errors, and returns the worst of the twins that had both runs."""
    print("mV rms over 16 pulses of 1C, for a twin of:   both runs  the OCV run  the spectra's run")
    worst = 0.0
    for number, cell in enumerate([*SHIPPED, *map(random_cell, range(first_seed, first_seed + count))]):
        truth = load_cell(cell if cell in SHIPPED else Document("cell", cell))
        runs = measure(folder / str(number), cell, ocv=ocv_protocol(), spectra=spectra_protocol())
        errors = [pulse_error(fit_twin(given).cell, truth) for given in (runs, runs[:1], runs[1:])]
        label = f"{truth.name}, {truth.capacity_ah:g} Ah{', hysteresis' * bool(truth.simulation.hysteresis)}"
        print(f"{label:42}", *(f"{1000 * error:12.1f}" for error in errors), flush=True)
        worst = max(worst, errors[0])
    return worst


def panasonic(folder):
    slow = import_files(list((SHARED_DATA / "ocv/panasonic_18650pf").iterdir()), folder / "slow.h5")
    spectra = import_files(
        sorted((SHARED_DATA / "eis/panasonic_18650pf/25degC").iterdir()), folder / "eis.h5"
    )
    print(
        "\nPanasonic NCR18650PF",
        *write_twin([slow.path, spectra.path], folder / "cell.yaml").findings,
        sep="\n",
    )
    for step in replay(slow.path, folder / "replay.h5", str(folder / "cell.yaml")).steps:
        print(
            f"{step.kind:10} {1000 * step.voltage_rms:6.1f} mV rms, {1000 * step.voltage_max:+7.1f} at most, "
            f"{step.replay_capacity_ah:.3f} Ah against {step.capacity_ah:.3f} Ah"
        )


def main():
    first_seed, count = [*map(int, sys.argv[1:]), *(200, 10)[len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as name:
        worst = simulated(Path(name), first_seed, count)
        print(f"Worst with both runs: {1000 * worst:.1f} mV. Target: {1000 * TARGET:g} mV.")
        if SHARED_DATA.is_dir():
            panasonic(Path(name))
    sys.exit(worst > TARGET)


if __name__ == "__main__":
    main()
