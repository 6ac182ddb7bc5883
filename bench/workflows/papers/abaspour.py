"""Abaspour et al. (2022): three ways to fit a noisy spectrum, held against the Cramér–Rao bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bench.analysis.summary import stored_summary
from bench.estimators.bounds import cramer_rao
from bench.estimators.circuit import parse_circuit
from bench.signals.lines import sine_impedance
from bench.spectrum import Complexes, Floats
from bench.workflows.papers.findings import Chart, Claim, Column, Findings, Series, Table, verdict
from bench.workflows.papers.study import Attempt, Study, attempt_fit, mean, typical_seconds

CITATION = "Abaspour, Pattipati, Shahrrava and Balasingam (2022), Energies 15, 9251"
CIRCUIT = "randles-sei"
CELL = {"L0": 0.32e-6, "R0": 0.23, "R1": 8e-3, "C1": 0.05, "R2": 20e-3, "C2": 1.5, "W2": 0.01}
SYMBOLS = {"L0": "L", "R0": "R_ohm", "R1": "R_SEI", "C1": "C_SEI", "R2": "R_CT", "C2": "C_DL", "W2": "sigma"}
# Section 8.1
FREQUENCY = np.geomspace(0.01, 1e4, 901)
BIAS, AMPLITUDE = 0.2, 0.07
DECIBELS = (0, 10, 20, 30, 40, 50)
RUNS = 100
# Table 4, which gives no unit
PAPER_SECONDS = {"peaks": 0.051, "arcs": 0.081, "cnls": 2.188}

SAMPLES = 100_000  # of each sine's one period
_DRAWN = 8  # samples with less noise stand for them, and give the DFT the very same distribution
_OCV = 3.8
_METHODS = {"peaks": {}, "arcs": {}, "cnls": {"weighting": "unit"}}  # (9) weights no point
_MEAN_ABSOLUTE = math.sqrt(2 / math.pi)  # of a Gaussian error, in standard deviations
_TRUE = parse_circuit(CIRCUIT).impedance(FREQUENCY, CELL)


@dataclass(frozen=True)
class Level:
    """The Monte Carlo runs at one signal-to-noise ratio."""

    decibels: int
    attempts: dict[str, list[Attempt]]
    bound: dict[str, float]  # as a mean absolute error, a share of each parameter

    def failures(self, method: str) -> int:
        return sum(each.fit is None for each in self.attempts[method])

    def error(self, method: str, name: str) -> float:
        """Equation (87), over the runs in which the method gave an answer."""
        if method == "bound":
            return self.bound[name]
        return mean(abs(fit.parameters[name] / CELL[name] - 1) for fit, _ in self.attempts[method] if fit)


def reproduce(study: Study) -> Findings:
    runs = 5 if study.quick else RUNS
    random = np.random.default_rng(study.seed)
    levels = []
    for decibels in DECIBELS:
        study.tell(f"Fitting {runs} spectra at {decibels} dB")
        levels.append(_level(decibels, noisy_spectra(decibels, runs, random)))
    return Findings(
        CITATION,
        simulated=[
            f"The Monte Carlo study of section 8.1, with {runs} runs at each SNR: 901 sines from 0.01 Hz to"
            " 10 kHz, one period each, of 70 mA on 200 mA. Voltage and current get the noise of (86), and a"
            " DFT gives Z.",
            "`peaks` is the paper's previous approach, `arcs` its proposed one, and `cnls` our least squares,"
            " which needs no start values.",
            "The test of section 8.2, as the protocol `sweep-on-bias` on bench `smu` with cell `b600bc`.",
        ],
        assumed=[
            "The paper does not give its cell. Ours has L 0.32 µH, R_ohm 230 mΩ, R_SEI 8 mΩ, C_SEI 0.05 F,"
            " R_CT 20 mΩ, C_DL 1.5 F and sigma 0.01 Ω/√s.",
            f"Nor does it give the samples a period, which set the noise in Z. We take {SAMPLES:,}, the"
            " least power of ten at which the bound allows its 0.2 % in R_ohm at 0 dB. Ten times as many are"
            " worth 10 dB, so our SNR may be offset from the paper's.",
            "Its errors are only plotted (Figures 7 to 10), so ours are held against what its text says of"
            " them.",
            "Our `arcs` corrects the paper's misprints, weights its averages, and repeats its pass with the"
            " other elements subtracted. `peaks` and `arcs` smooth the curve first.",
        ],
        tables=[_errors(levels, runs), _times(levels), _on_bias(study)],
        claims=list(_claims(levels, runs)),
        charts=[_chart(levels, name) for name in CELL],
    )


def noisy_spectra(decibels: float, runs: int, random: np.random.Generator) -> Complexes:
    """One row a run, by (85), (86) and (2) to (7). Time is in periods, so that all sines are alike."""
    time = np.arange(_DRAWN) / _DRAWN
    sine = AMPLITUDE * np.exp(2j * np.pi * time)
    deviation = AMPLITUDE * 10 ** (-decibels / 20) * math.sqrt(_DRAWN / SAMPLES)
    voltage_noise, current_noise = random.normal(0, deviation, (2, runs, len(FREQUENCY), _DRAWN))
    voltage = _OCV + np.outer(_TRUE, sine).imag + voltage_noise
    return sine_impedance(time, voltage, BIAS + sine.imag + current_noise, 1.0)


def impedance_noise(decibels: float) -> Floats:
    """The standard deviation of each part of Z that (7) and (86) lead to, in ohms."""
    return 10 ** (-decibels / 20) * np.sqrt(2 * (1 + np.abs(_TRUE) ** 2) / SAMPLES)


def _level(decibels: int, spectra: Complexes) -> Level:
    attempts = {
        method: [attempt_fit(FREQUENCY, each, CIRCUIT, method=method, **options) for each in spectra]
        for method, options in _METHODS.items()
    }
    bound = cramer_rao(FREQUENCY, CIRCUIT, CELL, impedance_noise(decibels)).relative
    return Level(decibels, attempts, {name: _MEAN_ABSOLUTE * bound[name] for name in CELL})


def _errors(levels: list[Level], runs: int) -> Table:
    return Table(
        "errors",
        "Mean error of each parameter in %, by (87)",
        [
            Column("snr_db", "SNR, dB", "d"),
            Column("method", "method"),
            Column("failed", "failed", "d"),
            *(Column(name, symbol, ".2g", 100) for name, symbol in SYMBOLS.items()),
        ],
        [
            (
                level.decibels,
                method,
                None if method == "bound" else level.failures(method),
                *(level.error(method, name) for name in CELL),
            )
            for level in levels
            for method in (*_METHODS, "bound")
        ],
        f"`failed` counts the runs, of {runs}, in which a method found no answer, as when noise hides an"
        " arc. They are left out of its mean, which flatters it. `bound` is the mean error of an unbiased"
        " fit at the Cramér–Rao bound, which the paper leaves to future work.",
    )


def _seconds(levels: list[Level], method: str) -> float:
    return typical_seconds(each for level in levels for each in level.attempts[method])


def _times(levels: list[Level]) -> Table:
    return Table(
        "times",
        "Time for one fit (Table 4)",
        [
            Column("method", "method"),
            Column("paper_seconds", "paper, ms", ".0f", 1e3),
            Column("seconds", "ours, ms", ".2g", 1e3),
        ],
        [(method, seconds, _seconds(levels, method)) for method, seconds in PAPER_SECONDS.items()],
        "Table 4 has no unit, and we read it as seconds. It is for MATLAB on another PC. Ours is the median.",
    )


def _on_bias(study: Study) -> Table:
    with study.run("sweep-on-bias", "sweep-on-bias", "smu", "b600bc", {}) as run:
        spectra = stored_summary(run)["spectra"]
    paper = [  # Tables 2 and 3
        ("paper", "at rest", "least squares", 1.1588e-6, 0.4125, 2.6848e-3, 1.0, 0.0584),
        ("paper", "at rest", "arcs", 1.1142e-6, 0.4107, 3.1e-3, 1.0278, 0.0020),
        ("paper", "charging", "least squares", 1.1534e-6, 0.4113, 3.22e-3, 1.0, 0.0656),
        ("paper", "charging", "arcs", 1.1107e-6, 0.4097, 3.3e-3, 0.8740, 0.0041),
    ]
    names = ("L0", "R0", "R1", "C1", "W1")
    ours = [
        ("ours", spectrum["label"], fit["method"], *map(fit["parameters"].get, names))
        for spectrum in spectra
        for fit in (spectrum, *spectrum["other_fits"])
    ]
    return Table(
        "on_bias",
        "A sweep at rest and on 200 mA (Tables 2 and 3)",
        [
            Column("source", ""),
            Column("state", "cell"),
            Column("method", "method"),
            Column("L0", "L\nµH", ".3f", 1e6),
            Column("R0", "R_ohm\nmΩ", ".1f", 1e3),
            Column("R1", "R_CT\nmΩ", ".2f", 1e3),
            Column("C1", "C_DL\nF", ".3f"),
            Column("W1", "sigma\nΩ/√s", ".4f"),
        ],
        paper + ours,
        "The paper measured an LG MJ1, and we simulate a B600BC, so compare the methods and not the cells.",
    )


def _claims(levels: list[Level], runs: int) -> Iterator[Claim]:
    noisiest, cleanest = levels[0], levels[-1]
    yield _arcs_against_peaks(levels, runs)
    yield Claim(
        "heavy_noise",
        "section 8.1, Figure 11b",
        "Under heavy noise `peaks` misses the SEI arc, and `arcs` still follows the spectrum.",
        f"At {noisiest.decibels} dB, `peaks` finds no answer in {noisiest.failures('peaks')} of {runs} runs."
        f" `arcs` finds none in {noisiest.failures('arcs')}, and `cnls` in {noisiest.failures('cnls')}.",
        verdict(noisiest.failures("peaks") > runs / 2 and noisiest.failures("arcs") <= runs / 10),
    )
    gap = cleanest.error("peaks", "R2") - cleanest.error("arcs", "R2")
    yield Claim(
        "transfer_resistance",
        "section 8.1, Figure 8a",
        "At high SNR, the error of `arcs` in R_CT is about 10 % lower than that of `peaks`.",
        f"At {cleanest.decibels} dB it is {_shown(cleanest, 'arcs', 'R2')} against"
        f" {_shown(cleanest, 'peaks', 'R2')}.",
        verdict(0.05 < gap < 0.2),
    )
    worst = max(levels, key=lambda level: np.nanmax([level.error(each, "R0") for each in _METHODS]))
    errors = ", ".join(f"`{method}` {_shown(worst, method, 'R0')}" for method in _METHODS)
    yield Claim(
        "ohmic_resistance",
        "section 8.1, Figure 10a",
        "Every method finds R_ohm within 1 %, and `arcs` within 0.2 % at low SNR.",
        f"At {worst.decibels} dB: {errors}. The bound is {_shown(worst, 'bound', 'R0')}.",
        verdict(
            all(level.error(each, "R0") < 0.01 for level in levels for each in _METHODS)
            and noisiest.error("arcs", "R0") < 0.002
        ),
    )
    answered = [level for level in levels if level.failures("arcs") < runs]
    wins = sum(level.error("arcs", "W2") < level.error("cnls", "W2") for level in answered)
    ratios = [level.error("cnls", name) / level.bound[name] for level in levels for name in CELL]
    yield Claim(
        "least_squares",
        "section 8.1, Figures 7 and 9a",
        "Non-linear least squares is worse than `arcs` for sigma at every SNR, and poor for R_SEI.",
        f"`arcs` is the better for sigma at {wins} of the {len(answered)} SNRs at which it answers. Every"
        f" error of `cnls` is {min(ratios):.2f} to {max(ratios):.2f} times the bound. The paper gives no"
        " start values; its fit may have stopped in a local minimum.",
        verdict(wins == len(answered) > 0),
    )
    ratio = _seconds(levels, "cnls") / _seconds(levels, "arcs")
    yield Claim(
        "speed",
        "Table 4",
        "Least squares takes 27 times as long as `arcs`.",
        f"`cnls` takes {ratio:.2g} times as long. It is compiled, and `arcs` is not.",
        verdict(ratio > 10),
    )


def _arcs_against_peaks(levels: list[Level], runs: int) -> Claim:
    both = [level for level in levels if max(level.failures("peaks"), level.failures("arcs")) <= runs / 2]
    pairs = [(level.error("arcs", name), level.error("peaks", name)) for level in both for name in CELL]
    wins = sum(arcs < peaks for arcs, peaks in pairs)
    failed = {each: sum(level.failures(each) for level in levels) for each in ("arcs", "peaks")}
    return Claim(
        "arcs_beats_peaks",
        "abstract",
        "`arcs` is much more accurate than `peaks` on noisy spectra.",
        f"Of {runs * len(levels)} runs, `arcs` fails in {failed['arcs']} and `peaks` in {failed['peaks']}."
        f" At the SNRs at which both mostly answer, `arcs` has the smaller error in {wins} of {len(pairs)}"
        " cases.",
        verdict(failed["arcs"] <= failed["peaks"] and wins > len(pairs) / 2),
    )


def _shown(level: Level, method: str, name: str) -> str:
    error = level.error(method, name)
    return "no answer" if math.isnan(error) else f"{100 * error:.2g} %"


def _chart(levels: list[Level], name: str) -> Chart:
    series = [
        Series(
            method,
            DECIBELS,
            [100 * level.error(method, name) for level in levels],
            "dashed" if method == "bound" else "joined",
        )
        for method in (*_METHODS, "bound")
    ]
    return Chart(f"Error in {SYMBOLS[name]}", "SNR (dB)", "mean error (%)", series, "log_y")
