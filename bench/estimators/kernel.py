"""The one compiled kernel: any circuit's impedance, its exact derivatives, and Levenberg–Marquardt.

It works on coordinates: an exponent as it is, and the logarithm of any other parameter.
Importing this module compiles the kernel, or loads it from Numba's cache, so import it late.
Numba notices changes to this file alone, so everything compiled stays here. Plain loops and scalars
keep the compile time short.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bench.spectrum import Complexes, Floats

Ints = NDArray[np.int64]

OPCODES = ("-", "p", "R", "C", "L", "W", "CPE", "La", "K", "Zarc", "G", "Wo", "Ws", "TLMQ", "Gs", "T")
SERIES, PARALLEL, R, C, L, W, CPE, LA, K, ZARC, G, WO, WS, TLMQ, GS, T = range(len(OPCODES))

# Columns of `nodes`, which has a row for each node of the tree, parents first.
OPCODE, PARENT, FIRST, COUNT = range(4)
# Rows of `roles`, which has a column for each parameter. BLOCK is its part of the outermost series;
# adding SIGN to the coordinates of a block multiplies its impedance by e.
IS_EXPONENT, BLOCK, SIGN = range(3)

QUARTER_TURN = math.pi / 2
LONGEST_STEP = 1.8
EXPONENT_STIFFNESS = 6.0  # a change of 1/6 in an exponent counts like a factor of e elsewhere

_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}
_inner = njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)


@_inner
def _inverse(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@_inner
def _times(factor: float, z: complex) -> complex:
    return complex(factor * z.real, factor * z.imag)


@_inner
def _exp(z: complex) -> complex:
    return _times(math.exp(z.real), complex(math.cos(z.imag), math.sin(z.imag)))


@_inner
def _quick_exp(x: float) -> float:
    """e^x to 12 digits for |x| < 45, in plain arithmetic that the compiler can vectorise."""
    x /= 512.0
    y = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x / 40320)))
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * y)))
    for _ in range(9):
        y *= y
    return y


@_inner
def _root(z: complex) -> complex:
    """The square root of a number whose real part is not far below zero."""
    real = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + z.real))
    return complex(real, 0.5 * z.imag / real)


@_inner
def _coth_csch(z: complex) -> tuple[complex, complex]:
    decay = _exp(-z)
    common = _inverse(1.0 - decay * decay)
    return (1.0 + decay * decay) * common, (decay + decay) * common


@_inner
def _distributed(opcode: int, log_s: complex, a: float, b: float, c: float, d: float) -> tuple[complex, ...]:
    """An element that is no power of jω: its impedance, then its derivative by each coordinate."""
    size = math.exp(a)
    if opcode <= ZARC:
        gamma = c if opcode == ZARC else 1.0
        power = _exp(_times(gamma, log_s + b))
        share = _inverse(1.0 + power)
        z = _times(size, share)
        slope = -z * power * share
        return z, z, _times(gamma, slope), slope * (log_s + b), 0j
    if WO <= opcode <= TLMQ:
        x = _exp(_times(0.5, _times(c, log_s) + (a + b) if opcode == TLMQ else log_s + b))
        ratio = _coth_csch(x)[0]
        if opcode == WS:
            ratio = _inverse(ratio)
        z = _times(size, ratio * _inverse(x))
        slope = _times(0.5, _times(size, 1.0 - ratio * ratio) - z)
        return z, z + slope if opcode == TLMQ else z, slope, slope * log_s, 0j
    offset = math.exp(c) if opcode == T else 1.0
    s_tau = complex(0.0, math.exp(log_s.real + (d if opcode == T else b)))
    x = _root(offset + s_tau)
    over_x = _inverse(x)
    half = _times(0.5, over_x * over_x)
    z = _times(size, over_x)
    if opcode == G:
        return z, z, -z * s_tau * half, 0j, 0j
    phi = math.exp(c) if opcode == GS else 1.0
    coth, csch = _coth_csch(_times(phi, x))
    z, by_phi = z * coth, _times(-size * phi, csch * csch)
    if opcode == GS:
        return z, z, (by_phi - z) * s_tau * half, by_phi, 0j
    second = _times(math.exp(b), csch)
    slope = (by_phi - z - second * (over_x + coth)) * half
    return z + second * over_x, z, second * over_x, _times(offset, slope), slope * s_tau


@_inner
def _element(
    opcode: int, first: int, count: int, x: Floats, axis: Floats, z: Complexes, dz: Complexes
) -> None:
    """Fill `z`, and the element's rows of `dz`. The rows of `axis` are ln ω, ω, 1/ω and 1/√ω."""
    a, last = x[first], first + count - 1
    if opcode <= W:
        sign = -1.0 if opcode == C else 1.0
        size = math.exp(sign * a)
        constant = size if opcode == R else 0.0
        factor = complex(size if opcode == W else 0.0, 0.0 if opcode == R else size if opcode == L else -size)
        row = 1 if opcode == L else 2 if opcode == C else 3
        for i in range(len(z)):
            z[i] = _times(axis[row, i], factor) + constant
            dz[first, i] = _times(sign, z[i])
    elif opcode <= LA:
        alpha = x[last]
        sign, by_size, shift = (-1.0, -1.0, 0.0) if opcode == CPE else (1.0, alpha, a)
        factor = _exp(complex(by_size * a, sign * alpha * QUARTER_TURN))
        for i in range(len(z)):
            z[i] = _times(_quick_exp(sign * alpha * axis[0, i]), factor)
        for i in range(len(z)):
            dz[first, i] = _times(by_size, z[i])
            dz[last, i] = z[i] * complex(sign * (axis[0, i] + shift), sign * QUARTER_TURN)
    else:
        c = x[first + 2] if count > 2 else 0.0
        for i in range(len(z)):
            found = _distributed(opcode, complex(axis[0, i], QUARTER_TURN), a, x[first + 1], c, x[last])
            z[i] = found[0]
            for k in range(count):
                dz[first + k, i] = found[k + 1]


@_inner
def _forward(nodes: Ints, x: Floats, axis: Floats, value: Complexes, dz: Complexes) -> None:
    """Leave the circuit's impedance in `value[0]`. A branch of a parallel node keeps its admittance."""
    points = value.shape[1]
    for node in range(len(nodes)):
        if nodes[node, OPCODE] <= PARALLEL:
            for i in range(points):
                value[node, i] = 0j
    for node in range(len(nodes) - 1, 0, -1):
        opcode, parent = nodes[node, OPCODE], nodes[node, PARENT]
        z, total = value[node], value[parent]
        if opcode > PARALLEL:
            _element(opcode, nodes[node, FIRST], nodes[node, COUNT], x, axis, z, dz)
        if (opcode == PARALLEL) != (nodes[parent, OPCODE] == PARALLEL):
            for i in range(points):
                z[i] = _inverse(z[i])
        for i in range(points):
            total[i] += z[i]


@_inner
def _backward(nodes: Ints, value: Complexes, gain: Complexes, dz: Complexes) -> None:
    """The chain rule: turn each element's own derivatives into those of `gain[0]` times the whole."""
    points = value.shape[1]
    for node in range(1, len(nodes)):
        parent = nodes[node, PARENT]
        own = gain[parent]
        if nodes[parent, OPCODE] == PARALLEL:
            above, own = own, gain[node]
            for i in range(points):
                share = value[parent, i] * value[node, i]
                own[i] = above[i] * share * share
        elif nodes[node, OPCODE] == PARALLEL:
            for i in range(points):
                gain[node, i] = own[i]
        for k in range(nodes[node, FIRST], nodes[node, FIRST] + nodes[node, COUNT]):
            for i in range(points):
                dz[k, i] *= own[i]


@_inner
def _misfit(
    model: Complexes, data: Complexes, weight: Floats, knee: float, out: Complexes, gain: Complexes
) -> float:
    """The cost, with the weighted residuals in `out`. A positive `knee` gives Cauchy's loss."""
    cost = 0.0
    for i in range(len(data)):
        used = weight[i]
        residual = _times(used, model[i] - data[i])
        square = residual.real * residual.real + residual.imag * residual.imag
        if knee > 0.0:
            excess = 1.0 + square / (knee * knee)
            square = knee * knee * math.log(excess)
            used /= math.sqrt(excess)
        cost += square
        out[i] = _times(used, model[i] - data[i])
        gain[i] = used
    return cost


@_inner
def _products(rows: Floats, normal: Floats) -> None:
    """JᵀJ, bordered by Jᵀr, since the last of `rows` is the residual."""
    for j in range(len(rows)):
        for k in range(0, j + 1, 3):  # three at a time, to read row j less often
            second, third = k + (k < j), k + (k < j) + (k + 1 < j)
            a = b = c = 0.0
            for i in range(rows.shape[1]):
                a += rows[j, i] * rows[k, i]
                b += rows[j, i] * rows[second, i]
                c += rows[j, i] * rows[third, i]
            normal[j, k], normal[j, second], normal[j, third] = a, b, c
            normal[k, j], normal[second, j], normal[third, j] = a, b, c


@_inner
def _solve(system: Floats, size: int, step: Floats) -> None:
    """Solve a positive definite system, given as its lower triangle with minus the right side below."""
    for j in range(size):
        for row in range(j, size + 1):
            total = system[row, j]
            for k in range(j):
                total -= system[row, k] * system[j, k]
            system[row, j] = 1.0 / math.sqrt(total) if row == j else total * system[j, j]
    for j in range(size - 1, -1, -1):
        total = -system[size, j]
        for k in range(j + 1, size):
            total -= system[k, j] * step[k]
        step[j] = total * system[j, j]


@_inner
def _damped_step(
    normal: Floats, roles: Ints, x: Floats, box: Floats, damping: float, system: Floats, step: Floats
) -> None:
    size = len(x)
    for j in range(size + 1):
        for k in range(j + 1):
            system[j, k] = normal[j, k]
    for j in range(size):
        if roles[IS_EXPONENT, j]:
            # Tilt the element about the frequency where it matters, rather than about 1 rad/s.
            pivot = normal[j, j - 1] / (normal[j - 1, j - 1] + 1e-300)
            system[j, j - 1] += damping * pivot
            system[j, j] += damping * (pivot * pivot + EXPONENT_STIFFNESS * EXPONENT_STIFFNESS)
        else:
            system[j, j] += damping
        system[j, j] += 1e-14 * normal[j, j]
        if (x[j] <= box[0, j] and normal[size, j] >= 0.0) or (x[j] >= box[1, j] and normal[size, j] <= 0.0):
            system[j, j] = 1e200  # held at its bound
    _solve(system, size, step)


@_inner
def _rescaling_step(normal: Floats, roles: Ints, system: Floats, step: Floats) -> None:
    """Size the blocks of the outermost series by linear least squares, letting none vanish."""
    size = len(step)
    blocks = roles[BLOCK, size - 1] + 1
    for j in range(blocks + 1):
        for k in range(blocks):
            system[j, k] = 0.0
    for j in range(size):
        step[j] = 0.0
        system[blocks, roles[BLOCK, j]] += roles[SIGN, j] * normal[size, j]
        for k in range(size):
            system[roles[BLOCK, j], roles[BLOCK, k]] += roles[SIGN, j] * roles[SIGN, k] * normal[j, k]
    for _ in range(30):
        for j in range(blocks):
            slope = system[blocks, j]
            for k in range(blocks):
                slope += system[j, k] * step[k]
            change = step[j] - slope / (system[j, j] + 1e-300)
            step[j] = change if change > -0.9 else -0.9
    for j in range(size - 1, -1, -1):
        step[j] = roles[SIGN, j] * math.log(1.0 + step[roles[BLOCK, j]])


@_inner
def _move(x: Floats, step: Floats, box: Floats, trial: Floats) -> None:
    for j in range(len(x)):
        moved = x[j] + step[j]
        trial[j] = box[0, j] if moved < box[0, j] else box[1, j] if moved > box[1, j] else moved


def _descend(
    nodes: Ints,
    roles: Ints,
    box: Floats,
    axis: Floats,
    data: Complexes,
    weight: Floats,
    knee: float,
    states: Floats,
    rescale: bool,
    iterations: int,
    tolerance: float,
    work: Complexes,
    rows: Floats,
    algebra: Floats,
) -> None:
    """Move each row of `states` downhill: its coordinates, then its cost and its damping.

    A damping of zero marks a row that has converged. `work` holds the derivatives and the residual
    (`rows` is the same memory, as real numbers), then two rows a node. With no iterations, those
    and the normal matrix, at the top of `algebra`, are left as they are at the last state.
    """
    size, count = roles.shape[1], len(nodes)
    dz, value, gain = work[: size + 1], work[size + 1 : size + 1 + count], work[size + 1 + count :]
    normal, system = algebra[: size + 1], algebra[size + 1 : 2 * size + 2]
    step, trial = algebra[2 * size + 2][:size], algebra[2 * size + 3][:size]
    for row in range(len(states)):
        state = states[row]
        x, cost, damping, calm = state[:size], math.inf, state[size + 1], 0
        if damping == 0.0 and iterations > 0:
            continue
        for j in range(size):
            step[j] = 0.0
        for iteration in range(iterations + 1):
            _move(x, step, box, trial)
            _forward(nodes, trial, axis, value, dz)
            found = _misfit(value[0], data, weight, knee, dz[size], gain[0])
            if found < cost or iteration == 0:
                calm = calm + 1 if cost - found < tolerance * found else 0
                damping *= 0.5 if iteration > rescale else 1.0
                cost = found
                for j in range(size):
                    x[j] = trial[j]
                _backward(nodes, value, gain, dz)
                _products(rows, normal)
            else:
                damping *= 3.0
            if calm == 2 or damping > 1e6 or not 1e-300 < cost < math.inf:
                damping = 0.0
                break
            if rescale and iteration == 0:
                _rescaling_step(normal, roles, system, step)
                continue
            for _ in range(40):
                _damped_step(normal, roles, x, box, damping * cost, system, step)
                length = 0.0
                for j in range(size):
                    length += step[j] * step[j]
                if length < LONGEST_STEP * LONGEST_STEP:
                    break
                damping *= 3.0
        state[size], state[size + 1] = cost if cost < math.inf else math.inf, damping


def _compile() -> Callable[..., Any]:
    signature = (
        "void(i8[:,::1], i8[:,::1], f8[:,::1], f8[:,::1], c16[::1], f8[::1], f8, f8[:,::1], b1, i8, f8,"
        " c16[:,::1], f8[:,::1], f8[:,::1])"
    )
    try:
        return njit(signature, cache=True, nogil=True, _nrt=False, **_OPTIONS)(_descend)
    except Exception:  # the cache cannot be written or is damaged, which Numba reports in many ways
        return njit(signature, nogil=True, _nrt=False, **_OPTIONS)(_descend)


descend = _compile()
