"""Fit an equivalent circuit to an impedance spectrum."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.fit_options import METHODS, Bounds, Start, as_number, check_options
from bench.estimators.fit_result import Fit, MissingFeature
from bench.estimators.points import usable_points

__all__ = ["METHODS", "Fit", "MissingFeature", "fit"]


def fit(
    frequency: ArrayLike,
    impedance: ArrayLike,
    circuit: str | None = None,
    *,
    method: str = "cnls",
    weighting: str = "modulus",
    uncertainty: ArrayLike | None = None,
    robust: bool = False,
    fixed: Mapping[str, float] | None = None,
    bounds: Bounds | None = None,
    start: Start | None = None,
    time_limit: float = 10.0,
) -> Fit:
    """Fit a circuit to complex impedance in ohms against frequency in hertz. No guess is needed.

    circuit: a string such as "L0-R0-p(R1,CPE1)-CPE2", a name such as "randles", or "auto".
        Without one, cnls chooses among the named circuits, and a paper's method uses its own.
    method: "cnls" searches for the best least-squares fit, and "local" descends from `start` alone.
        "peaks", "arcs", "geometric" and "crescentini" are the papers' methods.
    weighting: divide each residual by "modulus" (|Z|), by "unit" (1), or by "uncertainty".
    uncertainty: the standard deviation of each of the two parts of Z, at each point.
    robust: find outliers and leave them out.
    fixed, bounds: {name: value} and {name: (lowest, highest)}.
    start: {name: value}, or the previous fit of a series. For cnls it is one more start.
    time_limit: the seconds after which the best fit so far is returned, with a warning.

    Raises InputError for bad input, and MissingFeature if a paper's method cannot read the spectrum.
    """
    options = check_options(circuit, method, weighting, robust, fixed, bounds, start)
    seconds = as_number(time_limit, "time limit")
    if seconds <= 0:
        raise InputError(f"The time limit is {seconds:g} s, but it must be positive.")
    points = usable_points(frequency, impedance, uncertainty)
    if method in ("cnls", "local"):
        from bench.estimators.cnls import least_squares

        return least_squares(points, options, seconds)
    from bench.estimators.papers import fit_as_published

    return fit_as_published(points, options, seconds)
