"""Sihvo et al. (2021): broadband spectra of an LFP cell, fitted by their geometry and by least squares."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bench.analysis.spectra import spectra_of
from bench.estimators.circuit import parse_circuit
from bench.estimators.fitting import Fit, fit
from bench.estimators.geometric import geometric_start
from bench.estimators.points import relative_rms
from bench.spectrum import Complexes, Spectrum
from bench.workflows.papers.findings import (
    Chart,
    Claim,
    Column,
    Findings,
    Printed,
    Series,
    Table,
    nyquist,
    verdict,
)
from bench.workflows.papers.study import (
    Attempt,
    Study,
    attempt,
    attempt_fit,
    mean,
    true_errors,
    typical_seconds,
)

CITATION = "Sihvo, Roinila and Stroe (2021), doi:10.1109/TIE.2020.2988235"
CIRCUIT = parse_circuit("one-arc")
_CELL = "lfp-26650"
_NAMES = ("L0", "R0", "R1", "CPE1_1", "CPE1_0", "CPE2_1", "CPE2_0")  # in the order of Tables II and III
# Table II. The first start is the geometric method's initialization.
STARTS = {
    "LS start 2": dict(zip(_NAMES, (1e-8, 5e-3, 4e-3, 0.5, 10, 0.65, 10_000), strict=True)),
    "LS start 3": dict.fromkeys(_NAMES, 1.0),
}
_TABLE_III = {
    "start 1": (5.7e-8, 4.7e-3, 0.8e-3, 0.64, 12.3, 0.65, 836),
    "geometric": (6.6e-8, 4.3e-3, 1.4e-3, 0.48, 17.7, 0.68, 854),
    "LS start 1": (7.0e-8, 4.0e-3, 1.9e-3, 0.36, 27, 0.72, 866),
    "LS start 2": (7.2e-8, 3.7e-3, 2.2e-3, 0.32, 28, 0.74, 885),
    "LS start 3": (6.1e-8, 1.3e-7, 0.9, 0.03, 160, 1.0, 1200),
}
_PRINTED_SOCS = (90, 70, 50, 30, 10)
# Temperature -> method -> the errors in % at those states of charge, and the time in ms
_TABLE_IV = {
    25: {
        "start 1": ((3.7, 2.5, 2.3, 2.8, 2.6), 1.5),
        "geometric": ((1.2, 1.3, 1.3, 1.3, 1.3), 7),
        "LS start 1": ((1.0, 0.7, 0.7, 2.9, 1.7), 65),
        "LS start 2": ((1.0, 0.7, 0.7, 0.6, 0.7), 67),
        "LS start 3": ((4.8, 4.9, 4.8, 2.2, 4.7), 207),
    },
    35: {
        "start 1": ((5.6, 5.0, 3.9, 2.8, 2.9), 1.5),
        "geometric": ((1.8, 1.7, 1.5, 1.3, 1.3), 9),
        "LS start 1": ((1.3, 1.3, 1.1, 1.0, 1.0), 65),
        "LS start 2": ((1.4, 2.1, 5.5, 0.9, 1.0), 69),
        "LS start 3": ((2.5, 5.1, 4.2, 4.2, 4.4), 143),
    },
    45: {
        "start 1": ((8.8, 7.1, 5.2, 4.0, 3.9), 1.5),
        "geometric": ((4.2, 3.8, 2.6, 2.0, 1.8), 9),
        "LS start 1": ((3.0, 2.3, 1.8, 1.6, 1.6), 90),
        "LS start 2": ((3.0, 2.3, 1.8, 1.6, 1.6), 100),
        "LS start 3": ((15, 10, 5.7, 3.4, 5.6), 182),
    },
}
_METHODS = (*_TABLE_III, "cnls")
_SAME_MINIMUM = 1.05  # in rms


@dataclass(frozen=True)
class Fitted:
    temperature: int
    soc: int  # in %
    spectrum: Spectrum
    attempts: Mapping[str, Attempt]

    def error(self, method: str) -> float:
        found = self.attempts[method].fit
        return nrmse(found.predict(self.spectrum.frequency), self.spectrum.impedance) if found else math.nan

    def is_best(self, method: str) -> bool:
        found, best = self.attempts[method].fit, min(fit.rms for fit, _ in self.attempts.values() if fit)
        return bool(found and found.rms <= _SAME_MINIMUM * best)


def reproduce(study: Study) -> Findings:
    temperatures = (25,) if study.quick else tuple(_TABLE_IV)
    socs = (70, 50) if study.quick else tuple(range(90, 0, -10))
    spectra = _measure(study, "prs-temperature", temperatures, socs)
    as_published = _measure(study, "paper-signal", (35,), (50,), design="paper", smooth="true")
    study.tell(f"Fitting {len(spectra)} spectra")
    conditions = [(temperature, soc) for temperature in temperatures for soc in socs]
    fits = [Fitted(*where, each, _fit_all(each)) for where, each in zip(conditions, spectra, strict=True)]
    middle = next(each for each in fits if (each.temperature, each.soc) == (25, 50))
    signals = {"ours": spectra, "paper's": as_published}
    return Findings(
        CITATION,
        simulated=[
            f"The protocol `prs-temperature` on bench `broadband` with cell `{_CELL}`: {len(socs)} states of"
            f" charge at {', '.join(map(str, temperatures))} °C, each 1 min after a 1C discharge, with 1.35"
            " A from 0.2 Hz to 3.5 kHz.",
            "The signal is our default pair of sequences. The paper's 39002 steps, sampled once a step, and"
            " its moving average are used for one more spectrum, at 35 °C and 50 %. Both have drift and"
            " aliasing removed.",
            "`geometric` is the paper's algorithm, and `start 1` its initialization alone. `LS` is least"
            " squares from each start of Table II. `cnls` is our default fit, which needs no start.",
        ],
        assumed=[
            "The cell is the first row of Table III. The paper measured that at 45 °C, but our cell has it at"
            " 25 °C. Its change with temperature and state of charge is assumed, so no trend is compared.",
            "The cell obeys the circuit that is fitted, as no real one does, so our errors should be"
            " smaller than the paper's. Compare the order of the methods.",
            "`geometric` has the paper's misprints corrected, subtracts the other elements in each"
            " equation, and takes half the step of (20). Our least squares works on the logarithms of the"
            " parameters, and weights no point.",
        ],
        tables=[
            _signals(signals),
            *(_errors([each for each in fits if each.temperature == at]) for at in temperatures),
            _overall(fits),
            _parameters(middle),
        ],
        claims=list(_claims(fits, as_published)),
        charts=[_fit_chart(middle), *(_error_chart(fits, at) for at in temperatures)],
    )


def nrmse(fitted: Complexes, measured: Complexes) -> float:
    """Equation (28), which has the unit of 1/Z. Only milliohms give the sizes in Table II."""
    size = np.abs(measured)
    return float(np.sqrt(np.mean((1 - np.abs(fitted) / size) ** 2)) / (1e3 * np.ptp(size)))


def _measure(
    study: Study, name: str, temperatures: Sequence[int], socs: Sequence[int], **signal: str
) -> list[Spectrum]:
    settings = {
        "temperatures": ", ".join(f"{each} degC" for each in temperatures),
        "socs": ", ".join(f"{each} %" for each in socs),
    }
    with study.run(name, "prs-temperature", "broadband", _CELL, settings | signal) as run:
        return list(spectra_of(run))


def _fit_all(spectrum: Spectrum) -> dict[str, Attempt]:
    f, z = spectrum.frequency, spectrum.impedance

    def initialized() -> Fit:
        start = geometric_start(f, z)
        return Fit(CIRCUIT.text, "start 1", start, {}, relative_rms(CIRCUIT.impedance(f, start), z))

    def descended(start: Mapping[str, float]) -> Fit:
        return fit(f, z, CIRCUIT.text, method="local", weighting="unit", start=start)

    best = attempt_fit(f, z, CIRCUIT.text)  # first, since it allows time to compile the solver
    return {
        "start 1": attempt(initialized),
        "geometric": attempt_fit(f, z, CIRCUIT.text, method="geometric"),
        "LS start 1": attempt(lambda: descended(geometric_start(f, z))),
        **{name: attempt(partial(descended, start)) for name, start in STARTS.items()},
        "cnls": best,
    }


def _signals(signals: Mapping[str, list[Spectrum]]) -> Table:
    errors = {name: true_errors(_CELL, spectra) for name, spectra in signals.items()}
    return Table(
        "signals",
        "Error of the measured points against the cell's circuit",
        [
            Column("signal", "signal"),
            Column("spectra", "spectra", "d"),
            Column("median_error", "median, %", ".2f", 100),
            Column("worst_error", "worst, %", ".2f", 100),
        ],
        [(name, len(signals[name]), np.median(each), each.max()) for name, each in errors.items()],
        "At the lowest points this includes the OCV's slope, which a waveform rightly sees as a capacitor.",
    )


def _errors(fits: list[Fitted]) -> Table:
    temperature = fits[0].temperature
    rows: list[tuple[object, ...]] = []
    for method in _METHODS:
        if method in _TABLE_IV[temperature]:
            printed = dict(zip(_PRINTED_SOCS, _TABLE_IV[temperature][method][0], strict=True))
            rows.append(
                (
                    method,
                    "paper",
                    *(Printed(printed[each.soc] / 100) if each.soc in printed else None for each in fits),
                )
            )
        rows.append((method, "ours", *(each.error(method) for each in fits)))
    return Table(
        f"nrmse_{temperature}",
        f"NRMSE in % at {temperature} °C, by state of charge (Table IV)",
        [
            Column("method", "method"),
            Column("source", ""),
            *(Column(f"soc_{each.soc}", f"{each.soc} %", ".2f", 100) for each in fits),
        ],
        rows,
        _note_on_units(fits) if temperature == 25 else "",
    )


def _note_on_units(fits: list[Fitted]) -> str:
    start = STARTS["LS start 3"]
    error = mean(
        nrmse(CIRCUIT.impedance(each.spectrum.frequency, start), each.spectrum.impedance) for each in fits
    )
    return (
        "(28) ignores phase, and has the unit of 1/Z, which the paper does not name. We take mΩ. Start 3"
        f" then has {100 * error / 1e6:.0f}e6 % before fitting, where Table II has 80e6 %; ohms would give"
        " 1000 times more."
    )


def _seconds(fits: list[Fitted], method: str) -> float:
    return typical_seconds(each.attempts[method] for each in fits)


def _rms(fits: list[Fitted], method: str) -> list[float]:
    return [found.rms for each in fits if (found := each.attempts[method].fit)]


def _overall(fits: list[Fitted]) -> Table:
    temperatures = {each.temperature for each in fits}
    return Table(
        "methods",
        f"Error and time over all {len(fits)} spectra",
        [
            Column("method", "method"),
            Column("failed", "failed", "d"),
            Column("best", "best fit\nreached", "d"),
            Column("mean_rms", "mean\nrms, %", ".2g", 100),
            Column("worst_rms", "worst\nrms, %", ".2g", 100),
            Column("paper_seconds", "paper,\nms", ".3g", 1e3),
            Column("seconds", "ours,\nms", ".2g", 1e3),
        ],
        [
            (
                method,
                len(fits) - len(_rms(fits, method)),
                sum(each.is_best(method) for each in fits),
                mean(_rms(fits, method)),
                max(_rms(fits, method), default=math.nan),
                None if method == "cnls" else mean(_TABLE_IV[at][method][1] for at in temperatures) / 1e3,
                _seconds(fits, method),
            )
            for method in _METHODS
        ],
        "rms is that of |Z_fit − Z| / |Z|. A fit within 5 % of the least rms counts as the best. The"
        " paper's times are the means of Table IV, from another PC. Ours are medians, and that of `LS start"
        " 1` includes its start.",
    )


def _parameters(middle: Fitted) -> Table:
    rows = []
    for method in _METHODS:
        found = middle.attempts[method].fit
        rows += [(method, "paper", *map(Printed, _TABLE_III[method]))] if method in _TABLE_III else []
        rows.append((method, "ours", *(found.parameters[name] if found else math.nan for name in _NAMES)))
    headings = ("L_s\nnH", "R_s\nmΩ", "R_CT\nmΩ", "a_CT", "C_CT", "a_D", "C_D")
    formats = ((".0f", 1e9), (".2f", 1e3), (".3g", 1e3), (".2f", 1), (".3g", 1), (".2f", 1), (".3g", 1))
    return Table(
        "parameters",
        "The circuit at 50 % (Table III)",
        [
            Column("method", "method"),
            Column("source", ""),
            *(Column(name, text, *form) for name, text, form in zip(_NAMES, headings, formats, strict=True)),
        ],
        rows,
        "Ours are at 25 °C, where the paper's `geometric` row is the simulated cell's truth, but for the"
        f" {middle.spectrum.temperature - 25:.1f} K by which the discharge warms it.",
    )


def _claims(fits: list[Fitted], as_published: list[Spectrum]) -> Iterator[Claim]:
    errors = true_errors(_CELL, as_published)
    yield Claim(
        "signal",
        "section V, Figure 8c",
        "The ternary sequence gives very nearly the spectrum that sines do.",
        f"Against the circuit, its median error is {100 * np.median(errors):.2g} %, and its worst"
        f" {100 * errors.max():.2g} %.",
        verdict(np.median(errors) < 0.02),
    )
    rms = {method: mean(_rms(fits, method)) for method in _METHODS}
    yield Claim(
        "accuracy",
        "section VI",
        "Least squares from a good start has the least error, and `geometric` only slightly more.",
        f"The mean rms is {100 * rms['LS start 1']:.2g} % from start 1, and {100 * rms['geometric']:.2g} %"
        f" for `geometric`, which reads {len(_rms(fits, 'geometric'))} of {len(fits)} spectra.",
        verdict(rms["LS start 1"] <= rms["geometric"] <= 2 * rms["LS start 1"]),  # as in Table IV
    )
    best = {method: sum(each.is_best(method) for each in fits) for method in _METHODS}
    yield Claim(
        "starts",
        "section VI",
        "Least squares fits well from starts 1 and 2, and fails from start 3.",
        f"Of {len(fits)} spectra, it reaches the best fit in {best['LS start 1']}, {best['LS start 2']} and"
        f" {best['LS start 3']} from the three starts, and `cnls` in {best['cnls']}.",
        verdict(min(best["LS start 1"], best["LS start 2"]) > len(fits) / 2 > best["LS start 3"]),
    )
    ratio = min(_seconds(fits, f"LS start {number}") for number in (1, 2, 3)) / _seconds(fits, "geometric")
    yield Claim(
        "speed",
        "section VI",
        "`geometric` is 7 to 10 times as fast as the fastest least squares.",
        f"`geometric` takes {1 / ratio:.3g} times as long as the fastest. Our least squares is compiled, and"
        " our `geometric` is not.",
        verdict(ratio > 5),
    )


def _fit_chart(middle: Fitted) -> Chart:
    spectrum = middle.spectrum
    series = [nyquist("measured", spectrum.impedance, "points", 1e3)] + [
        nyquist(method, found.predict(spectrum.frequency), "dashed" if "start" in method else "line", 1e3)
        for method in ("start 1", "geometric", "LS start 3", "cnls")
        if (found := middle.attempts[method].fit)
    ]
    return Chart("Fits at 25 °C and 50 %", "Re Z (mΩ)", "−Im Z (mΩ)", series, "equal", "As in Figure 9.")


def _error_chart(fits: list[Fitted], temperature: int) -> Chart:
    own = [each for each in fits if each.temperature == temperature]
    series = [
        Series(method, [each.soc for each in own], [100 * each.error(method) for each in own], "joined")
        for method in _METHODS
    ]
    return Chart(f"Our fitting errors at {temperature} °C", "SOC (%)", "NRMSE (%)", series, "log_y")
