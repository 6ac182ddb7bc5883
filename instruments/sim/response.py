"""The cell's exact response to current levels from a source that settles exponentially."""

import numpy as np

from instruments.sim.cell import SimulatedCell
from instruments.sim.ladder import Floats


class Response:
    """Levels held for given durations, from the cell's present state, which it leaves alone.

    Within a level the current is level + gap * exp(-t / settling). Each pair's current is then the
    level, plus a multiple of that exponential, plus a free decay.
    """

    def __init__(self, cell: SimulatedCell, levels: Floats, durations: Floats, settling: float) -> None:
        self._cell, self.levels, self.durations = cell, levels, durations
        taus = cell.time_constants
        # The formulas divide by the difference of two time constants.
        self._settling = settling * (1.001 if np.isclose(taus, settling, rtol=1e-4, atol=0).any() else 1)
        self._follow = self._settling / (self._settling - taus)
        self._starts = np.cumsum(durations) - durations
        unsettled = np.exp(-durations / self._settling)
        currents = [cell.current]
        for level, left in zip(levels.tolist(), unsettled.tolist(), strict=True):
            currents.append(level + (currents[-1] - level) * left)
        self.currents = np.array(currents)  # at each boundary, as are the two below
        self._gaps = self.currents[:-1] - levels
        self.charges = np.cumsum([0.0, *(levels * durations + self._gaps * self._settling * (1 - unsettled))])
        self.branches = self._step_branches()

    def _decays(self, seconds: Floats) -> tuple[Floats, np.ndarray]:
        """Each pair's decay over each distinct time, and which of those each time is."""
        distinct, which = np.unique(np.round(seconds, 13), return_inverse=True)
        return np.exp(-np.minimum(distinct[:, None] / self._cell.time_constants, 100)), which

    def _step_branches(self) -> Floats:
        decays, which = self._decays(self.durations)
        self._free = -self.levels[:, None] - np.outer(self._gaps, self._follow)
        branches = np.empty((len(self.levels) + 1, len(self._follow)))
        branches[0] = self._cell.branches
        branches[1:] = self.levels[:, None] + np.outer(self.currents[1:] - self.levels, self._follow)
        for before, after, free, row in zip(branches, branches[1:], self._free, which.tolist(), strict=False):
            free += before
            after += free * decays[row]
        return branches

    def _locate(self, times: Floats) -> tuple[np.ndarray, Floats]:
        """Each time's level, and how far into that it lies."""
        index = np.maximum(np.searchsorted(self._starts, times, "right") - 1, 0)
        return index, np.round(np.maximum(times - self._starts[index], 0), 13)

    def currents_at(self, times: Floats) -> Floats:
        index, offset = self._locate(times)
        return self.levels[index] + self._gaps[index] * np.exp(-offset / self._settling)

    def integrals(self, times: Floats) -> Floats:
        """From the start to each time, in columns: the current, the ladder's voltage, charge transfer's.

        A pair obeys tau dx/dt = i - x, so the integral of x is the charge less tau times its change.
        """
        cell, ladder = self._cell, self._cell.ladder
        index, offset = self._locate(times)
        level, gap = self.levels[index], self._gaps[index]
        unsettled = gap * np.exp(-offset / self._settling)
        charge = self.charges[index] + level * offset + (gap - unsettled) * self._settling
        pairs = np.column_stack([ladder.pairs, cell.transfer_pairs])
        weights = pairs * cell.time_constants[:, None]
        stored = self._decayed(index, offset, weights) + np.outer(level, weights.sum(0))
        stored += np.outer(unsettled, self._follow @ weights)
        across = np.outer(charge, pairs.sum(0)) - (stored - self.branches[0] @ weights)
        series = ladder.resistance * charge + ladder.inductance * (level + unsettled - self.currents[0])
        return np.column_stack([charge, across[:, 0] + series, across[:, 1]])

    def _decayed(self, index: np.ndarray, offset: Floats, weights: Floats) -> Floats:
        """Weighted sums of the free decays, so far into those levels."""
        decays, which = self._decays(offset)
        if len(decays) * len(self.levels) > 8 * len(index):
            return (self._free[index] * decays[which]) @ weights
        # Where the samples keep step with the levels, one product of matrices serves them all.
        return np.column_stack([(self._free @ (decays * column).T)[index, which] for column in weights.T])

    def overpotentials(self) -> Floats:
        """At the end of each level, without the inductor's."""
        cell = self._cell
        linear = cell.ladder.resistance * self.currents[1:] + self.branches[1:] @ cell.ladder.pairs
        return linear + transfer_excess(cell, self.branches[1:] @ cell.transfer_pairs)


def transfer_excess(cell: SimulatedCell, linear: Floats) -> Floats:
    """What Butler-Volmer kinetics add to the voltage that linear charge transfer would take."""
    if not cell.kinetics:
        return np.zeros_like(linear)
    return cell.transfer_resistance * cell.kinetics.effective_all(linear / cell.transfer_resistance) - linear
