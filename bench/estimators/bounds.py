"""The Cramér–Rao bound: the least standard error that any unbiased fit can have."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bench.errors import InputError
from bench.estimators.diagnostics import UNDETERMINED, undetermined_warnings, unit_errors
from bench.estimators.fit_options import check_options
from bench.estimators.points import as_vector, one_for_each


@dataclass(frozen=True)
class CramerRao:
    """Each parameter's bound, in its own unit and as a share of its value. Infinite where there is none."""

    stderr: dict[str, float]
    relative: dict[str, float]
    warnings: tuple[str, ...] = ()


def cramer_rao(
    frequency: ArrayLike, circuit: str, parameters: Mapping[str, float], noise: ArrayLike
) -> CramerRao:
    """The bound for a circuit with these true parameters, measured at these frequencies in hertz.

    `noise` is the standard deviation, in ohms, of independent Gaussian noise on each of the two parts
    of Z: one number, or one for each frequency.
    """
    from bench.estimators.layout import layout_of
    from bench.estimators.problem import Problem

    parsed = check_options(circuit, fixed=parameters).circuit
    if parsed is None:
        raise InputError("The Cramér–Rao bound needs a circuit and its parameters.")
    values = parsed.values(parameters)
    f = as_vector(frequency, "frequency", float)
    sigma = one_for_each(noise, "noise", len(f))
    for name, numbers in {"frequency": f, "noise level": sigma, "parameter": values}.items():
        if not len(numbers) or not ((numbers > 0) & np.isfinite(numbers)).all():
            raise InputError(f"The Cramér–Rao bound needs every {name} to be a positive number.")
    layout, order = layout_of(parsed), f.argsort()
    held = {place: (value, value) for place, value in enumerate(values)}
    problem = Problem(layout, f[order], parsed.impedance(f[order], parameters), 1 / sigma[order], held)
    errors = unit_errors(problem.linearise(layout.coordinates(values))[1])
    relative = errors / np.where(layout.is_exponent, values, 1)
    names = parsed.parameter_names
    return CramerRao(
        dict(zip(names, (relative * values).tolist(), strict=True)),
        dict(zip(names, relative.tolist(), strict=True)),
        tuple(
            undetermined_warnings(
                [name for name, share in zip(names, relative, strict=True) if share > UNDETERMINED]
            )
        ),
    )
