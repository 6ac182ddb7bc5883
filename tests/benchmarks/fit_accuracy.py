"""The accuracy of the fits, of their standard errors, and of the checks on a spectrum."""

from collections import Counter

import numpy as np

from bench.estimators import MissingFeature, cramer_rao, drt, fit, kramers_kronig
from tests.estimators.spectra import (
    ABASPOUR,
    COIN,
    DENSE_SWEEP,
    ISLAM,
    SIHVO,
    SWEEP,
    TWO_ARCS,
    measured_spectra,
    noisy,
    spectrum,
    worst_error,
)

TRIALS = 2000


def errors_and_coverage(random):
    print(f"Abaspour's cell, 901 points, 1 mΩ of noise, unit weights, {TRIALS} trials")
    print("Targets: error at most 1.25 times the bound; 92 to 98 % covered.")
    z = spectrum("randles-sei", ABASPOUR, DENSE_SWEEP)
    fits = [fit(DENSE_SWEEP, noisy(z, 1e-3, random), "randles-sei", weighting="unit") for _ in range(TRIALS)]
    bound = cramer_rao(DENSE_SWEEP, "randles-sei", ABASPOUR, 1e-3)
    for name, truth in ABASPOUR.items():
        errors = np.array([each.parameters[name] - truth for each in fits])
        ratio = np.sqrt(np.mean(errors**2)) / bound.stderr[name]
        covered = np.mean(np.abs(errors) < [1.96 * each.stderr[name] for each in fits])
        print(
            f"  {name}: bound {bound.relative[name]:.3%}, error {ratio:.2f} times it, {covered:.1%} covered"
        )


def noise_free_cells():
    print("The largest error of any parameter, without noise")
    for method, circuit, cell, frequency in [
        ("peaks", "randles", ISLAM, SWEEP),
        ("peaks", "randles-sei", ABASPOUR, DENSE_SWEEP),
        ("arcs", "randles-sei", ABASPOUR, DENSE_SWEEP),
        ("geometric", "one-arc", SIHVO, np.geomspace(0.2, 3500, 50)),
        ("crescentini", "crescentini-1", COIN, np.geomspace(12, 3000, 25)),
    ]:
        found = fit(frequency, spectrum(circuit, cell, frequency), circuit, method=method).parameters
        each = ", ".join(f"{name} {abs(found[name] / value - 1):.1%}" for name, value in cell.items())
        print(f"  {method}, {circuit}: {100 * worst_error(found, cell):.2g} % ({each})")


def on_measured_spectra():
    print("The 107 measured spectra")
    for method in ("cnls", "peaks", "arcs", "geometric", "crescentini"):
        misfits, reasons = [], Counter()
        for points in measured_spectra().values():
            try:
                misfits.append(fit(*points, method=method).rms)
            except MissingFeature as missing:
                reasons[str(missing).split(": ")[1].split(",")[0].split(".")[0]] += 1
        print(
            f"  {method}: {len(misfits)} fits, median rms {np.median(misfits):.1%}; reasons {dict(reasons)}"
        )
    groups = {}
    for name, points in measured_spectra().items():
        group = " ".join(name.split("_")[: 2 if name.startswith("panasonic") else 1])
        groups.setdefault(group, []).append(kramers_kronig(*points))
    for group, tests in groups.items():
        worst = np.median([test.max_residual for test in tests])
        valid = sum(test.valid for test in tests)
        print(f"  Kramers–Kronig, {group}: {valid} of {len(tests)} valid, typical worst residual {worst:.1%}")


def drift(random):
    print("Kramers–Kronig failures of 200: two arcs, 61 points, R2 rising evenly in time during the sweep")
    elapsed = np.cumsum(1 / SWEEP) / np.sum(1 / SWEEP)
    for rise in (0, 0.1, 0.2, 0.5):
        cells = [TWO_ARCS | {"R2": TWO_ARCS["R2"] * (1 + rise * share)} for share in elapsed]
        z = np.array([spectrum("two-arc", cell, f) for cell, f in zip(cells, SWEEP, strict=True)])
        for noise in (1e-3, 1e-2):
            failed = sum(
                not kramers_kronig(SWEEP, noisy(z, noise * np.abs(z), random)).valid for _ in range(200)
            )
            print(f"  by {rise:.0%}, with {noise:.1%} of noise: {failed}")


def time_constants(random):
    print("DRT of two arcs of exponent 0.8 at 1 ms and 0.3 s, 61 points, 100 trials")
    cell = {"R0": 0.01, "Zarc1_0": 0.02, "Zarc1_1": 1e-3, "Zarc1_2": 0.8, "Zarc2_0": 0.03, "Zarc2_1": 0.3}
    z = spectrum("R0-Zarc1-Zarc2", cell | {"Zarc2_2": 0.8})
    for noise in (1e-3, 1e-2):
        found = [drt(SWEEP, noisy(z, noise * np.abs(z), random)).peaks for _ in range(100)]
        pairs = np.array(
            [[(peak.tau, peak.resistance) for peak in peaks] for peaks in found if len(peaks) == 2]
        )
        tau, resistance = np.sqrt(np.mean((pairs / [(1e-3, 0.02), (0.3, 0.03)] - 1) ** 2, axis=(0, 1)))
        print(
            f"  {noise:.1%} of noise: two peaks in {len(pairs)}; rms error: τ {tau:.1%}, R {resistance:.1%}"
        )


def main():
    random = np.random.default_rng(0)
    errors_and_coverage(random)
    noise_free_cells()
    on_measured_spectra()
    drift(random)
    time_constants(random)


if __name__ == "__main__":
    main()
