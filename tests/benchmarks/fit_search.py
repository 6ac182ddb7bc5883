"""Does the default fit find the best minimum on spectra outside the 107, and on circuits of every element?"""

import numpy as np

from bench.estimators import fit
from bench.estimators.circuit import parse_circuit
from bench.estimators.cnls import least_squares
from bench.estimators.fit_options import check_options
from bench.estimators.points import usable_points
from bench.formats.reading import read_file
from tests.estimators.spectra import RANDOM_CIRCUITS, SWEEP, measured_spectra, noisy, random_cell, spectrum
from tests.support import SHARED_DATA

CIRCUITS = ("one-arc", "two-arc", "randles-sei", "R0-p(R1,CPE1)-p(R2-W2,CPE2)")
SPECTRA = 100
STARTS = 100
CELLS = 100


def other_spectra(random):
    """Measured spectra that are not among the 107, half of them cut to a narrower band."""
    known = np.array([z[0] for _, z in measured_spectra().values()])
    files = sorted((SHARED_DATA / "eis" / "eunicell_lr2032").iterdir())
    found = [each for path in files for each in read_file(path).spectra]
    fresh = [each for each in found if not np.isclose(each.impedance[0], known, rtol=1e-6).any()]
    for i, place in enumerate(random.choice(len(fresh), SPECTRA, replace=False)):
        f, z = fresh[place].frequency, fresh[place].impedance
        kept = (i % 2 == 0) | ((f > 10 ** random.uniform(-1.5, 0.5)) & (f < 10 ** random.uniform(3, 4)))
        yield f[kept], z[kept]


def many_starts(f, z, circuit, random):
    """The lowest rms below random starts, which owe nothing to the default fit's own."""
    parsed = parse_circuit(circuit)
    cells = [parsed.values(random_cell(circuit, random, np.median(np.abs(z)))) for _ in range(STARTS)]
    exponent = [name in parsed.exponents for name in parsed.parameter_names]
    shape = np.shape(cells)
    starts = np.where(exponent, random.uniform(0.1, 1, shape), cells * random.lognormal(0, 1.5, shape))
    return least_squares(usable_points(f, z), check_options(circuit), 60, starts).rms


def main():
    random = np.random.default_rng(0)
    print(f"Within 5 % of the best of {STARTS} random starts, of {SPECTRA} other spectra (target 98 %):")
    spectra = list(other_spectra(random))
    for circuit in CIRCUITS:
        reached = sum(fit(f, z, circuit).rms <= 1.05 * many_starts(f, z, circuit, random) for f, z in spectra)
        print(f"  {reached:4}  {circuit}")
    print(f"Within 5 % of a fit started at the truth, of {CELLS} random cells from 1 µΩ to 1 MΩ:")
    for circuit in RANDOM_CIRCUITS:
        reached = 0
        for ohms in np.logspace(-6, 6, CELLS):
            truth = random_cell(circuit, random, ohms)
            z = spectrum(circuit, truth)
            z = noisy(z, 10 ** random.uniform(-4, -2) * np.abs(z), random)
            reached += (
                fit(SWEEP, z, circuit).rms <= 1.05 * fit(SWEEP, z, circuit, method="local", start=truth).rms
            )
        print(f"  {reached:4}  {circuit}")


if __name__ == "__main__":
    main()
