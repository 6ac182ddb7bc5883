"""The cell with everything wired to it, moving through time whether or not anyone is talking."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from instruments.sim.cell import SimulatedCell
from instruments.sim.regulation import Regulator, solve_step

ANY_VOLTAGE = (-math.inf, math.inf)
_SHORTEST_STEP = 0.005  # also how late a protection may act
_CURRENT_CHANGE = 0.01  # at most, in one step of a voltage hold
_NEGLIGIBLE_RATE = 1e-4  # C


@dataclass
class Port:
    """One instrument's terminals, in its own polarity."""

    on_trip: Callable[[], None]  # called when the voltage leaves the window; must change the window
    regulators: tuple[Regulator, ...] = ()
    window: tuple[float, float] = ANY_VOLTAGE
    current: float = 0.0


class World:
    def __init__(self, cell: SimulatedCell, time: float) -> None:
        self.cell, self.time = cell, time
        self.ports: list[Port] = []
        self.polarity = 1  # -1 with the cell reversed, 0 with no cell
        self.player: Callable[[float], None] | None = None  # takes over the stepping during a waveform
        self.next_event = math.inf
        self._events: dict[Hashable, tuple[float, Callable[[], None]]] = {}
        self._stride = math.inf
        self.rewire()

    def schedule(self, key: Hashable, time: float, action: Callable[[], None]) -> None:
        """Replaces any event with the same key."""
        self._events[key] = time, action
        self.next_event = min(when for when, _ in self._events.values())

    def cancel(self, key: Hashable) -> None:
        if self._events.pop(key, None):
            self.next_event = min((when for when, _ in self._events.values()), default=math.inf)

    def advance(self, until: float) -> None:
        """Let time pass, with its events. A time already reached does nothing."""
        while self.time < until or self.next_event <= until:
            if self.next_event <= self.time:
                key = min(self._events, key=lambda key: self._events[key][0])
                action = self._events[key][1]
                self.cancel(key)
                action()
            else:
                (self.player or self.step)(until if until < self.next_event else self.next_event)

    def rewire(self) -> None:
        """Take in a change to the ports or the polarity."""
        wired = self.ports if self.polarity else []
        self._owners = [port for port in wired for _ in port.regulators]
        self._regulators = [
            each if self.polarity > 0 else each.reversed() for p in wired for each in p.regulators
        ]
        windows = [sorted(self.polarity * edge for edge in port.window) for port in wired] or [
            list(ANY_VOLTAGE)
        ]
        self._lowest, self._highest = max(low for low, _ in windows), min(high for _, high in windows)
        if self.player and self.polarity:
            return
        cell = self.cell
        resistance = cell.prepare(0.0)
        shares, cell.voltage = solve_step(cell, self._regulators, resistance, 0.0, cell.voltage_after(0.0))
        cell.current = sum(shares, 0.0)
        self._hand_out(shares)

    def current_beside(self, player: Port) -> float:
        """What the other instruments pass at the present voltage, while one plays a waveform."""
        others = [port for port in self.ports if port is not player]
        for port in others:
            seen = self.polarity * self.cell.voltage
            port.current = abs(self.polarity) * sum(each.current_at(seen) for each in port.regulators)
        return self.polarity * sum(port.current for port in others)

    def _hand_out(self, shares: list[float]) -> None:
        """Give each port its current, and note between which voltages nothing will change."""
        for port in self.ports:
            port.current = 0.0
        low, high = self._lowest, self._highest
        for port, regulator, share in zip(self._owners, self._regulators, shares, strict=True):
            port.current += self.polarity * share
            if regulator.low == regulator.high:
                continue
            first, second = regulator.knees()
            if share != regulator.low:
                high = min(high, first)
            if share != regulator.high:
                low = max(low, second)
        self._steady_from, self._steady_to = low, high

    def step(self, until: float) -> None:
        """Take one step towards `until`, or shorten the stride if that would be too coarse."""
        cell, left = self.cell, until - self.time
        seconds = min(left, self._stride, cell.longest_step())
        if seconds < _SHORTEST_STEP:
            seconds = min(left, _SHORTEST_STEP)
        resistance = cell.prepare(seconds)
        current = cell.current
        voltage = cell.voltage_after(current)
        if self._steady_from <= voltage <= self._steady_to:
            self._stride *= 2
            cell.commit(current, voltage)
            self.time = until if seconds == left else self.time + seconds
            return
        shares, voltage = solve_step(cell, self._regulators, resistance, current, voltage)
        scale = max(abs(current), _NEGLIGIBLE_RATE * cell.capacity_ah)
        coarseness = abs(sum(shares) - current) / (_CURRENT_CHANGE * scale)
        tripped = not self._lowest <= voltage <= self._highest
        if (coarseness > 1 or tripped) and seconds > _SHORTEST_STEP:
            self._stride = seconds / 4
            return
        if seconds < left:
            self._stride = seconds * (2 if coarseness < 0.4 else 1)
        cell.commit(sum(shares, 0.0), voltage)
        self.time = until if seconds == left else self.time + seconds
        self._hand_out(shares)
        if tripped:
            for port in self.ports:
                if not port.window[0] <= self.polarity * voltage <= port.window[1]:
                    port.on_trip()
