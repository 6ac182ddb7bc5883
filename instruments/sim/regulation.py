"""What current flows when sources and loads, each with its limits, meet one cell."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from instruments.sim.cell import SimulatedCell

_SOFTNESS = 1e-6  # ohms: even two ideal sources then share the current in just one way


class Regulator(NamedTuple):
    """Holds `voltage` behind `resistance` for as long as that takes a current between `low` and `high`.

    A supply, a load, a source meter in either mode and a leaking off state are all of this kind.
    """

    voltage: float
    low: float
    high: float
    resistance: float = 0.0

    def reversed(self) -> "Regulator":
        return Regulator(-self.voltage, -self.high, -self.low, self.resistance)

    def current_at(self, voltage: float) -> float:
        return min(max((self.voltage - voltage) / (self.resistance + _SOFTNESS), self.low), self.high)

    def knees(self) -> tuple[float, float]:
        """It gives `high` below the first voltage, and `low` above the second."""
        resistance = self.resistance + _SOFTNESS
        return self.voltage - resistance * self.high, self.voltage - resistance * self.low


def share_current(regulators: Sequence[Regulator], emf: float, resistance: float) -> list[float]:
    """Each regulator's current into a voltage behind a resistance."""
    if len(regulators) == 1:
        voltage, low, high, own = regulators[0]
        return [min(max((voltage - emf) / (resistance + own + _SOFTNESS), low), high)]
    # The mismatch falls with the terminal voltage, in straight lines between the knees.
    knees = sorted(knee for regulator in regulators for knee in regulator.knees())
    gaps = [emf + resistance * sum(each.current_at(knee) for each in regulators) - knee for knee in knees]
    voltage = math.inf if gaps and gaps[0] > 0 else -math.inf
    for (below, above), (before, after) in zip(pairwise(knees), pairwise(gaps), strict=True):
        if before > 0 >= after:
            voltage = below + (above - below) * before / (before - after)
    return [regulator.current_at(voltage) for regulator in regulators]


def solve_step(
    cell: SimulatedCell, regulators: Sequence[Regulator], resistance: float, current: float, voltage: float
) -> tuple[list[float], float]:
    """The constant currents that satisfy the regulators at the end of the prepared step, and the voltage.

    Solving for the end keeps a voltage hold stable at any step length. `current` and `voltage` are
    a first trial. Secants find the root; bisection takes over where a bend in the OCV defeats them.
    """
    below, above = -math.inf, math.inf
    slope = resistance
    for _ in range(80):
        shares = share_current(regulators, voltage - slope * current, slope)
        wanted = sum(shares)
        if abs(wanted - current) <= 1e-9 + 1e-7 * abs(wanted):
            break
        below, above = (current, above) if wanted > current else (below, current)
        trial = wanted if below < wanted < above else (below + above) / 2
        if trial == current:
            break
        reached = cell.voltage_after(trial)
        slope = max(resistance / 1000, (reached - voltage) / (trial - current))
        current, voltage = trial, reached
    return shares, cell.voltage_after(wanted)
