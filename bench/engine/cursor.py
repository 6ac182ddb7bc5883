"""Walks a protocol's loops. Its whole position is a few numbers in the run's state."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from bench.engine.state import Frame, RunState
from bench.protocol.steps import Action, Loop, Step


class Cursor:
    def __init__(
        self,
        steps: Sequence[Step],
        state: RunState,
        on_cycle_end: Callable[[int], None],
        on_faded: Callable[[str], None],
    ) -> None:
        self._state = state
        self._frames = state.frames
        self._on_cycle_end = on_cycle_end
        self._on_faded = on_faded
        # `_bodies[k]` is the list that frame k points into, and `_loops[k - 1]` the loop that owns it.
        self._bodies = [steps]
        self._loops: list[Loop] = []
        for outer, inner in zip(self._frames, self._frames[1:], strict=False):
            loop = self._bodies[-1][outer.index]
            assert isinstance(loop, Loop)
            self._loops.append(loop)
            self._bodies.append(loop.body(inner.pass_number))

    @property
    def cycle(self) -> int:
        return self._frames[-1].cycle

    def action(self) -> Action | None:
        """The step to carry out now, or None at the end of the protocol."""
        while True:
            frame, body = self._frames[-1], self._bodies[-1]
            if frame.index >= len(body):
                if not self._loops:
                    return None
                self._end_pass()
                continue
            step = body[frame.index]
            if not step.runs_on(frame.pass_number):
                frame.index += 1
            elif isinstance(step, Loop):
                self._loops.append(step)
                self._bodies.append(())
                self._frames.append(Frame(pass_number=0, cycle=frame.cycle))
                self._begin_pass()
            else:
                assert isinstance(step, Action)
                return step

    def advance(self, discharged_ah: float, was_skipped: bool) -> None:
        """Move past the action in hand, which took this much out of the cell."""
        for frame in self._frames:
            frame.is_whole &= not was_skipped
        # A check-up that runs only on some passes would make those cycles look larger.
        for frame, body in zip(reversed(self._frames), reversed(self._bodies), strict=True):
            if body[frame.index].every != 1:
                break
            frame.discharged_ah += discharged_ah
        self._frames[-1].index += 1

    def ahead(self) -> tuple[Step, ...]:
        """All that comes after the action in hand, with each loop cut to the passes it has left."""
        steps: list[Step] = []
        for frame, body, loop in reversed(
            [*zip(self._frames, self._bodies, [None, *self._loops], strict=True)]
        ):
            steps += [step for step in body[frame.index + 1 :] if step.runs_on(frame.pass_number)]
            if loop and (passes := loop.passes - frame.pass_number):
                steps.append(
                    replace(loop, passes=passes, bodies=loop.bodies[frame.pass_number :] or loop.bodies)
                )
        return tuple(steps)

    def _begin_pass(self) -> None:
        frame, loop = self._frames[-1], self._loops[-1]
        frame.index = 0
        frame.pass_number += 1
        frame.discharged_ah, frame.is_whole = 0.0, True
        if loop.kind == "cycle":
            self._state.cycles_begun += 1
            frame.cycle = self._state.cycles_begun
        self._bodies[-1] = loop.body(frame.pass_number)

    def _end_pass(self) -> None:
        frame, loop = self._frames[-1], self._loops[-1]
        if loop.kind == "cycle":
            self._on_cycle_end(frame.cycle)
        if frame.is_whole and not frame.first_discharged_ah:
            frame.first_discharged_ah = frame.discharged_ah
        if frame.pass_number < loop.passes and not self._has_faded(frame, loop):
            self._begin_pass()
            return
        del self._frames[-1], self._bodies[-1], self._loops[-1]
        self._frames[-1].index += 1

    def _has_faded(self, frame: Frame, loop: Loop) -> bool:
        if loop.until_capacity is None or not (frame.is_whole and frame.first_discharged_ah):
            return False
        share = frame.discharged_ah / frame.first_discharged_ah
        if share > loop.until_capacity:
            return False
        self._on_faded(
            f"Cycle {frame.cycle} gave {share:.1%} of the first cycle's capacity, "
            f"which ends the loop at {loop.where}."
        )
        return True
