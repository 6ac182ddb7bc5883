"""The projected end of life against what happened: on the NASA cells, and on made histories."""

import numpy as np

from bench.estimators import project_fade
from tests.estimators.fading import NASA_CELLS, correlated_noise, covers, end_of, nasa

TRIALS = 40
LAWS = {
    "straight": lambda cycle: 1 - 0.2 * cycle / 200,
    "square root": lambda cycle: 1 - 0.2 * np.sqrt(cycle / 200),
    "square root plus straight": lambda cycle: 1 - 0.005 * np.sqrt(cycle) - 0.0006 * cycle,
    "straight plus square": lambda cycle: 1 - 0.0004 * cycle - 2e-6 * cycle**2,
}


def nasa_cells():
    print("NASA cells, from the first 60 % of their cycles")
    for cell in NASA_CELLS:
        cycle, capacity = nasa(cell)
        seen = int(0.6 * cycle.size)
        for share in (0.8, 0.75, 0.7):
            found = project_fade(cycle[:seen], capacity[:seen], end_of_life=share)
            below = cycle[capacity <= share * capacity[0]]
            happened = f"{below[0]:.0f}" if below.size else f"not by {cycle[-1]:.0f}"
            how = "already reached" if found.reached else "reliable" if found.reliable else "marked unsafe"
            projected = f"{found.projected_cycle} {found.interval}, {how}"
            print(f"  {cell}, {seen} cycles, to {share:.0%}: {projected}; it was {happened}")


def coverage():
    print(f"100 cycles with 0.3 % of noise, {TRIALS} times: how often the 95 % interval holds the truth")
    random, cycle = np.random.default_rng(0), np.arange(1.0, 101)
    for name, law in LAWS.items():
        for correlation in (0.0, 0.95):
            held, errors = 0, []
            for _ in range(TRIALS):
                found = project_fade(cycle, law(cycle) + correlated_noise(random, 100, 0.003, correlation))
                truth = end_of(law, found.end_of_life_ah)
                held += covers(found.interval, truth)
                errors.append(abs((found.projected_cycle or np.inf) / truth - 1))
            print(f"  {name}, correlation {correlation}: {held}, median error {np.median(errors):.0%}")


if __name__ == "__main__":
    nasa_cells()
    coverage()
