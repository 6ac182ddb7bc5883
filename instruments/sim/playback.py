"""A list of currents played into the cell, and sampled through the meters' apertures."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from instruments.sim.ladder import Floats
from instruments.sim.regulation import Regulator, solve_step
from instruments.sim.response import Response, transfer_excess
from instruments.sim.world import Port, World

_CHUNK = 1024  # levels or samples at a time, which keeps the matrices in the processor's cache


@dataclass(frozen=True)
class Program:
    """Times are seconds from the start. Counts may be infinite."""

    levels: Floats  # repeated as often as `level_count` needs
    level_period: float
    level_count: float
    level_delay: float
    idle: float  # the current before and after
    settling: float
    sample_period: float
    sample_count: float
    aperture: float
    voltage_delay: float  # to the start of the first aperture
    current_delay: float
    limits: Callable[[float], tuple[Regulator, ...]]  # the source, when set to a level
    window: tuple[float, float]  # the voltages between which it gives the level asked for
    stop_at_limit: bool

    @property
    def seconds(self) -> float:
        last_sample = (self.sample_count - 1) * self.sample_period + self.aperture
        last_level = self.level_delay + self.level_count * self.level_period
        return max(last_level, max(self.voltage_delay, self.current_delay) + last_sample)

    def levels_at(self, times: Floats) -> Floats:
        index = np.floor((times - self.level_delay) / self.level_period).astype(np.int64)
        return np.where(
            (index >= 0) & (index < self.level_count), self.levels[index % len(self.levels)], self.idle
        )


class Samples(NamedTuple):
    """True means over the apertures, at the instrument's terminals."""

    time: Floats  # the start of the voltage's aperture
    voltage: Floats
    current: Floats
    level: Floats  # as set


class _Edges:
    """Evenly spaced moments, and the running integrals at those that have passed but are not yet used."""

    def __init__(self, first: float, program: Program) -> None:
        self._first, self._period, self._count = first, program.sample_period, program.sample_count
        self._passed = 0
        self.values = np.empty((0, 4))

    def passing(self, until: float) -> Floats:
        last = min(self._count, math.floor((until - self._first) / self._period + 1e-6) + 1)
        numbers = np.arange(self._passed, max(last, self._passed))
        self._passed += len(numbers)
        return self._first + numbers * self._period

    def take(self, count: int) -> Floats:
        taken, self.values = self.values[:count], self.values[count:]
        return taken


class Playback:
    """Steps the world while it lasts. The circuit's values stay as they were at its start."""

    def __init__(
        self,
        world: World,
        port: Port,
        program: Program,
        lead_inductance: float,
        record: Callable[[Samples], None],
        on_stop: Callable[[], None],
    ) -> None:
        self._world, self._cell, self._port, self._program = world, world.cell, port, program
        self._lead_inductance, self._record, self._on_stop = lead_inductance, record, on_stop
        self._start, self._elapsed, self._recorded = world.time, 0.0, 0
        self.limited = False  # the source is at its voltage limit
        delays = dict.fromkeys([program.voltage_delay, program.current_delay])
        self._edges = [_Edges(delay + shift, program) for delay in delays for shift in (0, program.aperture)]
        self._totals = np.zeros(4)
        self._others = world.current_beside(port)
        self._cell.refresh()
        self._soc, self._side = self._cell.soc, self._cell.side
        self._bias = world.polarity * float(program.levels.mean()) + self._others
        world.player = self._step

    def stop(self) -> None:
        self._world.player = None
        self._cell.refresh()
        self._world.rewire()

    def _step(self, until: float) -> None:
        program = self._program
        goal = until - self._start
        end = min(goal, self._elapsed + _CHUNK * min(program.level_period, 4 * program.sample_period))
        if end > self._elapsed:
            self._others = self._world.current_beside(self._port)
            self._play(end)
        reached = self._elapsed >= goal
        self._world.time = until if reached else max(self._world.time, self._start + self._elapsed)
        if self.limited and program.stop_at_limit:
            self._on_stop()

    def _play(self, end: float) -> None:
        program, polarity = self._program, self._world.polarity
        first, last = ((time - program.level_delay) / program.level_period for time in (self._elapsed, end))
        changes = program.level_delay + program.level_period * np.arange(
            math.floor(first) + 1, math.ceil(last)
        )
        bounds = np.clip(np.concatenate([[self._elapsed], changes, [end]]), self._elapsed, end)
        asked = program.levels_at((bounds[:-1] + bounds[1:]) / 2)
        response, voltages = self._respond(asked, bounds)
        beyond = np.flatnonzero(
            (polarity * voltages < program.window[0]) | (polarity * voltages > program.window[1])
        )
        self.limited = bool(len(beyond)) or not polarity
        if len(beyond):
            if program.stop_at_limit:
                asked, bounds = asked[: beyond[0] + 1], bounds[: beyond[0] + 2]
            response, voltages = self._respond(
                self._clamp(asked, np.diff(bounds), int(beyond[0]), response), bounds
            )
        self._sample(response, float(bounds[-1]))
        self._commit(response, voltages, float(bounds[-1]))

    def _respond(self, levels: Floats, bounds: Floats) -> tuple[Response, Floats]:
        """The response, and the cell's voltage at the end of each level."""
        currents = self._world.polarity * levels + self._others
        response = Response(self._cell, currents, np.diff(bounds), self._program.settling)
        open_circuit = self._open_circuit(self._totals[0] + response.charges[1:], bounds[1:])
        return response, open_circuit + response.overpotentials

    def _sides(self, times: Floats) -> Floats:
        """Hysteresis follows the list's mean current: a ripple does not move it."""
        hysteresis = self._cell.true.hysteresis
        if not hysteresis:
            return np.zeros_like(times)
        towards, moved = np.sign(self._bias), abs(self._bias) * times / self._cell.coulombs
        return towards + (self._side - towards) * np.exp(-moved / hysteresis.transition)

    def _open_circuit(self, charges: Floats, times: Floats) -> Floats:
        cell = self._cell
        socs = self._soc + charges / cell.coulombs
        return cell.ocv.at_all(socs) + (
            self._sides(times) * cell.half_gap.at_all(socs) if cell.half_gap else 0
        )

    def _clamp(self, asked: Floats, durations: Floats, first: int, unclamped: Response) -> Floats:
        """The levels that the source can really give, found one by one on a copy of the cell."""
        cell, polarity = copy.copy(self._cell), self._world.polarity
        cell.air = copy.copy(cell.air)
        cell.branches = unclamped.branches(first)
        cell.soc += float(unclamped.charges[first]) / cell.coulombs
        others = Regulator(0.0, self._others, self._others)
        levels = asked.copy()
        for number in range(first, len(asked)):
            own = [
                each if polarity > 0 else each.reversed()
                for each in self._program.limits(float(asked[number]))
            ]
            resistance, trial = (
                cell.prepare(float(durations[number])),
                polarity * float(asked[number]) + self._others,
            )
            shares, voltage = solve_step(cell, [*own, others], resistance, trial, cell.voltage_after(trial))
            cell.commit(sum(shares), voltage)
            levels[number] = polarity * (sum(shares) - self._others)
        return levels

    def _sample(self, response: Response, end: float) -> None:
        times = [edges.passing(end) for edges in self._edges]
        integrals = self._totals + response.integrals(np.concatenate([*times, [end]]) - self._elapsed)
        *parts, (self._totals,) = np.split(integrals, np.cumsum([len(part) for part in times]))
        for edges, part in zip(self._edges, parts, strict=True):
            edges.values = np.vstack([edges.values, part])
        if count := min(len(edges.values) for edges in self._edges):
            self._record(self._means([edges.take(count) for edges in self._edges]))
            self._recorded += count

    def _means(self, edges: list[Floats]) -> Samples:
        program, polarity = self._program, self._world.polarity
        times = program.voltage_delay + program.sample_period * (self._recorded + np.arange(len(edges[0])))
        middles = times + program.aperture / 2
        _, linear, transfer, slew = ((edges[1] - edges[0]) / program.aperture).T
        voltage = self._open_circuit((edges[0][:, 0] + edges[1][:, 0]) / 2, middles) + linear
        voltage += transfer_excess(self._cell, transfer) + self._lead_inductance * slew
        current = (edges[-1][:, 0] - edges[-2][:, 0]) / program.aperture - self._others
        levels = program.levels_at(middles)
        rails = np.sign(levels) * program.window[1]
        return Samples(times, polarity * voltage if polarity else rails, polarity * current, levels)

    def _commit(self, response: Response, voltages: Floats, end: float) -> None:
        cell, seconds = self._cell, end - self._elapsed
        self._elapsed = end
        currents, shares = response.currents[1:], response.durations / max(seconds, 1e-15)
        watts = float(shares @ (currents * response.overpotentials))
        mean = float(response.charges[-1]) / max(seconds, 1e-15)
        cell.account(seconds, mean, float(shares @ np.abs(currents)), watts)
        cell.branches = response.branches(-1)
        cell.side = float(self._sides(np.array([end]))[0])
        cell.current, cell.voltage = float(currents[-1]), float(voltages[-1])
        cell.witness(float(currents.max()), float(voltages.max()))
        cell.witness(float(currents.min()), float(voltages.min()))
        self._port.current = self._world.polarity * (cell.current - self._others)
