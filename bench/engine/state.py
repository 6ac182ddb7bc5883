"""Everything that a run must remember to go on after its process has died."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass
class Frame:
    """A place in one list of steps: the protocol's own, or the body of a loop."""

    index: int = 0
    pass_number: int = 1
    cycle: int = 0
    discharged_ah: float = 0.0  # in this pass
    first_discharged_ah: float = 0.0
    is_whole: bool = True  # no step of this pass was skipped, so it shows the cell's capacity


@dataclass
class StepState:
    index: int
    first_sample: int
    start_time: float
    cycle: int
    start_soc: float | None
    seconds: float = 0.0  # spent carrying it out, so downtime is left out
    phase: int = 0  # of a step that has several
    phase_start: float = 0.0  # `seconds` when the phase began
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    online_intervals: int = 0  # dealt with so far
    rest_direction: int = 0  # from which side a rest approaches its voltage
    end_reason: str = ""

    def next_phase(self) -> None:
        self.phase += 1
        self.phase_start = self.seconds


@dataclass
class CellState:
    """The cell as the engine knows it, from measurements alone."""

    soc: float = math.nan
    # Net charge since the cell was last known to be low, and net discharge since it was last high.
    taken_ah: float = 0.0
    given_ah: float = 0.0
    # Where its voltage can relax to if left alone, and the jump when the last current began.
    lowest_relaxed: float = math.nan
    highest_relaxed: float = math.nan
    ohmic_jump: float = 0.0
    slope: float = 0.0  # of the voltage under load, in V/s


@dataclass
class RunState:
    time: float = 0.0
    unix_time: float = 0.0  # only to measure downtime; order never comes from it
    frames: list[Frame] = field(default_factory=lambda: [Frame()])
    step: StepState | None = None
    steps_begun: int = 0
    cycles_begun: int = 0
    cell: CellState = field(default_factory=CellState)
    # chamber -> set point, tolerance, seconds of soak
    climate: dict[str, list[float]] = field(default_factory=dict)
    unestimated: list[tuple[str, int]] = field(default_factory=list)
    surroundings: dict[str, Any] = field(default_factory=dict)  # opaque here: the doubles' state

    def to_checkpoint(self) -> dict[str, Any]:
        checkpoint = {
            **vars(self),
            "frames": [asdict(frame) for frame in self.frames],
            "step": self.step and asdict(self.step),
        }
        checkpoint["cell"] = {name: value for name, value in vars(self.cell).items() if not math.isnan(value)}
        return checkpoint

    @classmethod
    def from_checkpoint(cls, checkpoint: dict[str, Any] | None) -> "RunState":
        if checkpoint is None:
            return cls()
        parts: dict[str, Any] = {
            "frames": [Frame(**frame) for frame in checkpoint["frames"]],
            "step": checkpoint["step"] and StepState(**checkpoint["step"]),
            "cell": CellState(**checkpoint["cell"]),
            "unestimated": [(subject, number) for subject, number in checkpoint["unestimated"]],
        }
        return cls(**(checkpoint | parts))
