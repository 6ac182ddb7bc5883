"""The papers' own methods, behind `fit`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bench.estimators import arcs, crescentini, geometric, peaks
from bench.estimators.circuit import Circuit, parse_circuit
from bench.estimators.curve import LEAST_POINTS, Curve, Reading, smoothed
from bench.estimators.diagnostics import misfit_warnings
from bench.estimators.fit_options import OWN_CIRCUITS, Options, own_circuit_name
from bench.estimators.fit_result import Fit, MissingFeature
from bench.estimators.points import Points, relative_rms

UNLIKE = 0.6  # an rms misfit at which the values mean nothing
ROUGH = 0.04  # noise left after smoothing, as a share of the typical −Im Z

READERS: dict[tuple[str, str], Callable[[Curve], Reading]] = {
    ("peaks", "randles"): peaks.one_peak,
    ("peaks", "randles-sei"): peaks.two_peaks,
    ("arcs", "randles"): arcs.one_arc,
    ("arcs", "randles-sei"): arcs.two_arcs,
    ("geometric", "one-arc"): geometric.iterated,
}


def fit_as_published(points: Points, options: Options, time_limit: float) -> Fit:
    method = options.method
    circuit = options.circuit or parse_circuit(OWN_CIRCUITS[method][0])
    points.require(LEAST_POINTS, f"the method {method}")
    try:
        if method == "crescentini":
            return _from_published_starts(points, replace(options, circuit=circuit), circuit, time_limit)
        if options.circuit is None and (method, "randles") in READERS:
            return _two_arcs_or_one(points, smoothed(points), method)
        return _read(points, smoothed(points), method, circuit)
    except MissingFeature as missing:
        raise missing.told(method, points.warnings) from None


def _from_published_starts(points: Points, options: Options, circuit: Circuit, time_limit: float) -> Fit:
    from bench.estimators.cnls import least_squares

    by_rule = own_circuit_name("crescentini", circuit) == "crescentini-1"
    starts = crescentini.start_by_rule(smoothed(points)) if by_rule else crescentini.random_starts(points)
    return least_squares(points, options, time_limit, starts)


def _two_arcs_or_one(points: Points, curve: Curve, method: str) -> Fit:
    try:
        return _read(points, curve, method, parse_circuit("randles-sei"))
    except MissingFeature as missing:
        fit = _read(points, curve, method, parse_circuit("randles"))
        return replace(fit, warnings=(*fit.warnings, f"Fitted randles rather than randles-sei: {missing}."))


def _read(points: Points, curve: Curve, method: str, circuit: Circuit) -> Fit:
    with np.errstate(all="ignore"):  # a misshapen curve gives NaN, which is refused below
        values, settled = READERS[method, own_circuit_name(method, circuit)](curve)
    parameters = dict(zip(circuit.parameter_names, map(float, values), strict=True))
    if wrong := [name for name, value in parameters.items() if not 0 < value < math.inf]:
        raise MissingFeature(f"its shape gives no positive value for {', '.join(wrong)}")
    model = circuit.impedance(points.frequency, parameters)
    if relative_rms(circuit.impedance(curve.omega / (2 * np.pi), parameters), curve.smooth) > UNLIKE:
        raise MissingFeature("its arcs are too unlike those of the circuit")
    warnings = (
        *points.warnings,
        *misfit_warnings(points.frequency, model, points.impedance),
        *_noise_warnings(curve),
    )
    if not settled:
        warnings += ("The iteration did not settle, so these values, its best, may be far off. Use cnls.",)
    stderr = dict.fromkeys(parameters, math.nan)
    return Fit(circuit.text, method, parameters, stderr, relative_rms(model, points.impedance), warnings)


def _noise_warnings(curve: Curve) -> list[str]:
    share = np.median(curve.noise) / np.median(np.abs(curve.height))
    if share <= ROUGH:
        return []
    return [f"Even after smoothing, the noise is {share:.0%} of Im Z, so the values are rough. Use cnls."]
