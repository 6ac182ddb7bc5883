"""Crescentini et al. (2021), section III: its two circuits, and their parameters' trends."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bench.estimators.trends import Trend, parameter_trends
from bench.spectrum import Floats, Spectrum
from bench.workflows.papers.findings import Claim, Column, Table, Verdict
from bench.workflows.papers.study import Attempt, attempt_fit, mean, typical_seconds

_CIRCUITS = {1: "crescentini-1", 2: "crescentini-2"}
_STARTS = {1: "start rule", 2: "100 starts"}
# The names of (8) and (10)
_SYMBOLS = {"L0": "L", "CPE1_0": "Q1", "CPE1_1": "p1", "CPE2_0": "Q2", "CPE2_1": "p2", "W3": "A_w"}
# Figures 11 to 14, in ohms
_PAPER_RMSE = {(1, "VIA"): 0.22, (1, "reference"): 0.17, (2, "VIA"): 0.17, (2, "reference"): 0.12}
_PAPER_BY_VOLTAGE = {(1, "R1"): "falls", (1, "CPE2_0"): "rises"}  # section III-B
_PAPER_ON_CHARGE = dict.fromkeys([(1, "CPE1_1"), (1, "CPE1_0"), (2, "W3")], "monotonic")  # section III-C
_ERRATIC = 0.2  # of a parameter
_TREND_COLUMNS = (Column("model", "model", "d"), Column("parameter", "parameter"), Column("paper", "paper"))


@dataclass(frozen=True)
class FitSet:
    spectra: Sequence[Spectrum]
    attempts: Mapping[tuple[int, str], list[Attempt]]  # by the model's number and the method

    @classmethod
    def of(cls, spectra: Sequence[Spectrum], *, baselines: bool = True) -> Self:
        attempts = {
            (model, method): [
                attempt_fit(each.frequency, each.impedance, circuit, method=method, weighting="unit")
                for each in spectra
            ]
            for model, circuit in _CIRCUITS.items()
            for method in (("cnls", "crescentini") if baselines else ("cnls",))
        }
        return cls(spectra, attempts)

    def rmse(self, model: int, method: str) -> float:
        """In ohms, over all the spectra that the method could read."""
        squares = (
            np.mean(np.abs(fit.predict(spectrum.frequency) - spectrum.impedance) ** 2)
            for spectrum, (fit, _) in zip(self.spectra, self.attempts[model, method], strict=True)
            if fit
        )
        return mean(squares) ** 0.5

    def parameters(self, model: int) -> dict[str, Floats]:
        fits = [fit for fit, _ in self.attempts[model, "cnls"] if fit]
        return {name: np.array([fit.parameters[name] for fit in fits]) for name in fits[0].parameters}

    def trends(self, model: int, against: str) -> dict[str, Trend]:
        """Of the `cnls` fits, most monotonic first."""
        fits = [fit for fit, _ in self.attempts[model, "cnls"] if fit]
        ranked = parameter_trends(
            self.parameters(model),
            {against: [getattr(spectrum, against) for spectrum in self.spectra]},
            stderr={name: [fit.stderr[name] for fit in fits] for name in fits[0].parameters},
        )
        return {trend.parameter: trend for trend in ranked}


def fit_errors(analyzers: Mapping[str, FitSet]) -> Table:
    rows = [
        (
            model,
            analyzer,
            _STARTS[model] if method == "crescentini" else method,
            sum(each.fit is None for each in fits.attempts[model, method]),
            _PAPER_RMSE[model, analyzer] if method == "crescentini" else None,
            fits.rmse(model, method),
            typical_seconds(fits.attempts[model, method]),
        )
        for model in _CIRCUITS
        for analyzer, fits in analyzers.items()
        for method in ("crescentini", "cnls")
    ]
    return Table(
        "fits",
        "Fits to the six loads (Figures 11 to 14)",
        [
            Column("model", "model", "d"),
            Column("analyzer", "analyzer"),
            Column("method", "fitted by"),
            Column("failed", "failed", "d"),
            Column("paper_rmse", "RMSE, mΩ:\npaper", ".0f", 1e3),
            Column("rmse", "\nours", ".3g", 1e3),
            Column("seconds", "time,\nms", ".2g", 1e3),
        ],
        rows,
        "The paper's cell is another, and real, so compare the order of its errors and not their size.",
    )


def voltage_trends(analyzers: Mapping[str, FitSet]) -> Table:
    rows = []
    for model in _CIRCUITS:
        via, reference = (fits.trends(model, "voltage") for fits in analyzers.values())
        for name in via:
            ours = (value for each in (via[name], reference[name]) for value in _reading(each))
            rows.append((model, _SYMBOLS.get(name, name), _PAPER_BY_VOLTAGE.get((model, name)), *ours))
    return Table(
        "voltage_trends",
        "Trends with V_OC, best first (Figures 15 to 18)",
        [
            *_TREND_COLUMNS,
            Column("via", "VIA:\nrank corr.", "+.2f"),
            Column("via_significant", "\nsignificant", "d"),
            Column("reference", "reference:\nrank corr.", "+.2f"),
            Column("reference_significant", "\nsignificant", "d"),
        ],
        rows,
        "A rank correlation of +1 or −1 is a monotonic trend. It is significant if the change from end to"
        " end is over three standard errors. Over this band, Model 1's second CPE (Q2, p2) often has no"
        " effect at all.",
    )


def online_trends(fits: FitSet) -> Table:
    return Table(
        "online_trends",
        "Trends with SOC during the charge, best first (Figures 21 and 22)",
        [
            *_TREND_COLUMNS,
            Column("correlation", "rank corr.", "+.2f"),
            Column("significant", "significant", "d"),
        ],
        [
            (model, _SYMBOLS.get(name, name), _PAPER_ON_CHARGE.get((model, name)), *_reading(trend))
            for model in _CIRCUITS
            for name, trend in fits.trends(model, "soc").items()
        ],
    )


def _reading(trend: Trend) -> tuple[float, bool]:
    return trend.monotonicity, trend.significant


def fit_claims(analyzers: Mapping[str, FitSet], on_charge: FitSet) -> Iterator[Claim]:
    via, reference = analyzers.values()
    yield Claim(
        "models",
        "section III-A",
        "Model 2 fits better than Model 1.",
        f"On the VIA's spectra its RMSE is {via.rmse(2, 'cnls') / via.rmse(1, 'cnls'):.2g} times that of"
        " Model 1, but our cell is Model 2.",
        Verdict.UNTESTED,
    )
    by_via, by_reference = via.parameters(2), reference.parameters(2)
    apart = [np.abs(np.log(by_via[name] / by_reference[name])).max() for name in by_via]
    erratic = sum(each > np.log1p(_ERRATIC) for each in apart)
    yield Claim(
        "erratic_parameters",
        "section III-B",
        "Model 2's parameters differ between the analyzers and are not monotonic, so it does not suit the"
        " cell.",
        f"Our cell is exactly Model 2, and still {erratic} of the {len(apart)} differ by over"
        f" {100 * _ERRATIC:.0f} % at some load. A band of 12 Hz to 3 kHz does not determine them all.",
        Verdict.DIFFERS if erratic else Verdict.UNTESTED,
    )
    yield Claim(
        "trends",
        "sections III-B and III-C",
        "R1 of Model 1 falls with V_OC, and its Q2 rises. During a charge, p1 and Q1 of Model 1 and A_w of"
        " Model 2 are monotonic.",
        f"On the VIA the rank correlations are {_named(via, 'voltage', _PAPER_BY_VOLTAGE)}; and"
        f" {_named(on_charge, 'soc', _PAPER_ON_CHARGE)}. In our cell only R1 and R2 of Model 2 truly change.",
        Verdict.UNTESTED,
    )


def _named(fits: FitSet, against: str, parameters: Iterable[tuple[int, str]]) -> str:
    return ", ".join(
        f"{_SYMBOLS.get(name, name)} {fits.trends(model, against)[name].monotonicity:+.2f}"
        for model, name in parameters
    )
