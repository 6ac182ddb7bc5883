"""Islam, Park and Balasingam (2020), section 4: read the circuit off the smoothed curve."""

from bench.estimators.curve import Curve, Reading
from bench.estimators.fit_result import MissingFeature


def one_peak(curve: Curve) -> Reading:
    """The parameters of `randles`."""
    (top,) = curve.tops(1)
    resistance, capacitance = _arc(curve, top)
    return Reading([*_inductance_and_resistance(curve, top), resistance, _warburg(curve, top), capacitance])


def two_peaks(curve: Curve) -> Reading:
    """The parameters of `randles-sei`."""
    tops = curve.tops(2)
    if len(tops) < 2:
        raise MissingFeature("it has no second (SEI) arc, since −Im Z has only one peak")
    slow, fast = tops
    resistance, capacitance = _arc(curve, slow)
    return Reading(
        [
            *_inductance_and_resistance(curve, fast),
            *_arc(curve, fast),
            resistance,
            _warburg(curve, slow),
            capacitance,
        ]
    )


def _inductance_and_resistance(curve: Curve, top: int) -> tuple[float, float]:
    """Equations (45), (46) and (50)."""
    first = curve.first_inductive(top)
    most = first + curve.smooth.imag[first:].argmax()
    return curve.smooth.imag[most] / curve.omega[most], curve.smooth.real.min()


def _warburg(curve: Curve, top: int) -> float:
    """Equation (48)."""
    second = curve.halfway_to(curve.end_of_diffusion(top))
    return (curve.smooth[0] - curve.smooth[second]).real / (
        curve.omega[0] ** -0.5 - curve.omega[second] ** -0.5
    )


def _arc(curve: Curve, top: int) -> tuple[float, float]:
    """Equations (52) to (55): a semicircle is twice as wide as high, and has its top at ω = 1/RC."""
    omega, height = curve.summit(top)
    return 2 * height, 1 / (omega * 2 * height)
