"""Which estimators to run, and with which settings."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bench.analysis import plugins
from bench.analysis import settings as read
from bench.errors import InputError

# Estimator -> the settings that replace its own, as `analyze` and `fit` are given them.
Overrides = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Estimate:
    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Estimator:
    subject: str  # step, spectrum or run
    kinds: tuple[str, ...]  # the steps that may ask for it
    settings: Mapping[str, read.Reader] = field(default_factory=dict)


IMPEDANCE_KINDS = ("sweep", "prs", "chirp")
_SAMPLED_KINDS = ("charge", "discharge", "hold", "rest", "ocv", "temperature")

ESTIMATORS = {
    "capacity": Estimator("step", _SAMPLED_KINDS),
    "resistance": Estimator(
        "step",
        ("charge", "discharge", "rest"),
        {"after": read.within(read.seconds, 0, 86400, "0 s to 24 h")},
    ),
    "ocv": Estimator(
        "step",
        ("ocv",),
        {
            "epsilon": read.within(read.number, 0.001, 0.4, "0.001 to 0.4"),
            "points": read.within(read.whole, 11, 5001, "11 to 5001"),
            "table_points": read.within(read.whole, 2, 201, "2 to 201"),
            "smoothing": read.within(read.volts, 1e-4, 0.1, "0.1 mV to 100 mV"),
            "min_duration": read.within(read.seconds, 60, 3.6e6, "1 min to 1000 h"),
        },
    ),
    "impedance": Estimator(
        "spectrum",
        (),
        {
            "points": read.within(read.whole, 2, 100_000, "2 to 100000"),
            "drift": read.truth,
            "dealias": read.truth,
            "smooth": read.truth,
        },
    ),
    "fit": Estimator(
        "spectrum",
        IMPEDANCE_KINDS,
        {
            "circuit": read.word,
            "method": read.word,
            "weighting": read.word,
            "robust": read.truth,
            "fixed": read.by_parameter(read.number, "{R0: 4.3e-3}"),
            "bounds": read.by_parameter(read.interval, "{R0: [0, 0.01]}"),
            "start": read.by_parameter(read.number, "{R0: 4.3e-3}"),
            "time_limit": read.within(read.seconds, 0.001, 3600, "1 ms to 1 h"),
        },
    ),
    "kk": Estimator(
        "spectrum", IMPEDANCE_KINDS, {"tolerance": read.within(read.share, 1e-6, 0.5, "0.0001 % to 50 %")}
    ),
    "drt": Estimator(
        "spectrum", IMPEDANCE_KINDS, {"regularisation": read.within(read.number, 1e-15, 1e6, "1e-15 to 1e6")}
    ),
    "cramer_rao": Estimator(
        "spectrum", IMPEDANCE_KINDS, {"noise": read.within(read.ohms, 1e-12, 1e6, "1e-12 ohm to 1e6 ohm")}
    ),
    "aging": Estimator("run", (), {"end_of_life": read.within(read.share, 0.01, 0.999, "1 % to 99.9 %")}),
}

_DEFAULTS = {
    "charge": ("capacity", "resistance"),
    "discharge": ("capacity", "resistance"),
    "hold": ("capacity",),
    "rest": ("resistance",),
    "ocv": ("ocv",),
    **dict.fromkeys(IMPEDANCE_KINDS, ("fit", "kk")),
}


def default_estimates(kind: str) -> tuple[Estimate, ...]:
    return tuple(Estimate(name) for name in _DEFAULTS.get(kind, ()))


def estimator(name: str) -> Estimator:
    """One of ours, or one that another package has installed."""
    if name in ESTIMATORS:
        return ESTIMATORS[name]
    if name not in plugins.installed():
        raise InputError(f"unknown estimator '{name}'; {_choices(name, [*ESTIMATORS, *plugins.installed()])}")
    subject = plugins.subject(name)
    return Estimator(subject, IMPEDANCE_KINDS if subject == "spectrum" else _SAMPLED_KINDS)


def parse_estimate(name: str, settings: Mapping[str, Any], kind: str | None = None) -> Estimate:
    """Check a request, for a step of `kind` if it is in a protocol. Its settings come out as plain JSON."""
    found = estimator(name)
    if kind is not None and not found.kinds:
        raise InputError(f"estimator '{name}' belongs to no step; give its settings to `cellbench analyze`")
    if kind is not None and kind not in found.kinds:
        suited = [other for other, each in ESTIMATORS.items() if kind in each.kinds]
        raise InputError(f"estimator '{name}' does not work on a {kind} step; use {', '.join(suited)}")
    if not isinstance(settings, Mapping):
        raise InputError(f"estimator '{name}' needs its settings as names and values, not {settings!r}")
    if name not in ESTIMATORS:
        plugins.check_settings(name, settings)
        return Estimate(name, read.inferred(settings))
    parsed = {key: _setting(name, key, value) for key, value in settings.items()}
    if name == "fit":
        _check_fit(parsed)
    return Estimate(name, parsed)


def parse_overrides(estimates: Mapping[str, Mapping[str, Any] | None] | Iterable[str] | None) -> Overrides:
    """Check what `analyze` or `fit` was asked for: names, or names with settings."""
    if not isinstance(estimates, Mapping):
        estimates = dict.fromkeys([estimates] if isinstance(estimates, str) else estimates or ())
    return {name: parse_estimate(name, settings or {}).settings for name, settings in estimates.items()}


def requested(stored: Mapping[str, Any], kind: str, subject: str, overrides: Overrides) -> list[Estimate]:
    """What to run on a step or a spectrum whose settings are `stored`, with `overrides` laid over it."""
    estimates = list(default_estimates(kind))
    if "estimates" in stored:
        estimates = [Estimate(each["name"], each.get("settings") or {}) for each in stored["estimates"]]
    for name, settings in overrides.items():
        if estimator(name).subject != subject or kind not in estimator(name).kinds:
            continue
        names = [estimate.name for estimate in estimates]
        if name in names:
            estimates[names.index(name)] = _overridden(estimates[names.index(name)], settings)
        else:
            estimates.append(Estimate(name, settings))
    return estimates


def _overridden(estimate: Estimate, settings: Mapping[str, Any]) -> Estimate:
    kept = dict(estimate.settings)
    if estimate.name == "fit":
        # A paper's method has its own circuit, and fixed values and bounds name one circuit's parameters.
        if settings.get("method", "cnls") != "cnls":
            kept = {}
        if "circuit" in settings:
            kept = {key: kept[key] for key in ("weighting", "robust", "time_limit") if key in kept}
    return Estimate(estimate.name, {**kept, **settings})


def _setting(name: str, key: str, value: Any) -> Any:
    readers = ESTIMATORS[name].settings
    if key not in readers:
        cure = _choices(str(key), list(readers)) if readers else "it takes none"
        raise InputError(f"estimator '{name}' has no setting '{key}'; {cure}")
    try:
        return readers[key](value)
    except InputError as error:
        raise InputError(f"'{key}' of estimator '{name}' {error}") from error


def _check_fit(settings: Mapping[str, Any]) -> None:
    from bench.estimators.fit_options import check_options

    check_options(**{key: value for key, value in settings.items() if key != "time_limit"})


def _choices(typed: str, known: list[str]) -> str:
    close = difflib.get_close_matches(typed.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(known)}"
