"""The cell's exact response to current levels from a source that settles exponentially."""

import numpy as np

from instruments.sim.cell import SimulatedCell
from instruments.sim.ladder import Floats


class Response:
    """Levels held for given durations, from the cell's present state, which it leaves alone.

    Within a level the current is level + gap * exp(-t / settling). Each pair's current is then the
    level, plus a multiple of that exponential, plus a free decay. Arrays have an entry for the start
    of each level, and one for the end of the last.
    """

    def __init__(self, cell: SimulatedCell, levels: Floats, durations: Floats, settling: float) -> None:
        self._cell, self.durations = cell, durations
        taus = cell.time_constants
        # The formulas divide by the difference of two time constants.
        self._settling = settling * (1.001 if np.abs(taus / settling - 1).min() < 1e-4 else 1)
        self._follow = self._settling / (self._settling - taus)
        self._levels = np.append(levels, levels[-1])
        self._starts = np.append(0.0, np.cumsum(durations))
        unsettled = np.exp(-durations / self._settling)
        currents = [cell.current]
        for level, left in zip(levels.tolist(), unsettled.tolist(), strict=True):
            currents.append(level + (currents[-1] - level) * left)
        self.currents = np.array(currents)
        self._gaps = self.currents - self._levels
        passed = levels * durations + self._gaps[:-1] * self._settling * (1 - unsettled)
        self.charges = np.append(0.0, np.cumsum(passed))
        self._free = self._free_decays()
        self.overpotentials = self._overpotentials()  # at the end of each level, without the inductor's

    def _decays(self, seconds: Floats) -> tuple[Floats, np.ndarray]:
        """Each pair's decay over each distinct time, and which of those each time is."""
        distinct, which = np.unique(np.round(seconds, 13), return_inverse=True)
        return np.exp(-np.minimum(distinct[:, None] / self._cell.time_constants, 100)), which

    def _free_decays(self) -> Floats:
        """No pair's current can jump, so its free part takes up each change of level."""
        decays, which = self._decays(self.durations)
        free = np.diff(self._levels, prepend=0.0)[:, None] * (self._follow - 1)
        free[0] = self._cell.branches - self._levels[0] - self._gaps[0] * self._follow
        before, factors = free[0], list(decays)
        for after, row in zip(free[1:], which.tolist(), strict=True):
            after += before * factors[row]
            before = after
        return free

    def branches(self, boundary: int) -> Floats:
        return self._free[boundary] + self._levels[boundary] + self._gaps[boundary] * self._follow

    def _across(self, pairs: Floats) -> Floats:
        return (self._free @ pairs + self._levels * pairs.sum() + self._gaps * (self._follow @ pairs))[1:]

    def _overpotentials(self) -> Floats:
        cell = self._cell
        linear = cell.ladder.resistance * self.currents[1:] + self._across(cell.ladder.pairs)
        return linear + transfer_excess(cell, self._across(cell.transfer_pairs)) if cell.kinetics else linear

    def integrals(self, times: Floats) -> Floats:
        """From the start to each time, in columns: of the current, the ladder's voltage, charge transfer's
        voltage, and the current's slope.

        A pair obeys tau dx/dt = i - x, so the integral of x is the charge less tau times its change.
        """
        cell, ladder = self._cell, self._cell.ladder
        index = np.maximum(np.searchsorted(self._starts, times + 5e-14, "right") - 1, 0)
        offset: Floats = np.maximum(times - self._starts[index], 0).round(13)
        level, gap = self._levels[index], self._gaps[index]
        unsettled = gap * np.exp(-offset / self._settling)
        charge = self.charges[index] + level * offset + (gap - unsettled) * self._settling
        change = level + unsettled - self.currents[0]
        pairs = np.column_stack([ladder.pairs, cell.transfer_pairs])
        weights = pairs * cell.time_constants[:, None]
        stored = self._decayed(index, offset, weights) + np.outer(level, weights.sum(0))
        stored += np.outer(unsettled, self._follow @ weights)
        across = np.outer(charge, pairs.sum(0)) - (stored - self.branches(0) @ weights)
        series = ladder.resistance * charge + ladder.inductance * change
        return np.column_stack([charge, across[:, 0] + series, across[:, 1], change])

    def _decayed(self, index: np.ndarray, offset: Floats, weights: Floats) -> Floats:
        """Weighted sums of the free decays, so far into those levels."""
        decays, which = self._decays(offset)
        if len(decays) * len(self._levels) > 8 * len(index):
            return (self._free[index] * decays[which]) @ weights
        # Where the samples keep step with the levels, one product of matrices serves them all.
        return np.column_stack([(self._free @ (decays * column).T)[index, which] for column in weights.T])


def transfer_excess(cell: SimulatedCell, linear: Floats) -> Floats:
    """What Butler-Volmer kinetics add to the voltage that linear charge transfer would take."""
    if not cell.kinetics:
        return np.zeros_like(linear)
    return cell.transfer_resistance * cell.kinetics.effective_all(linear / cell.transfer_resistance) - linear
