"""How long a campaign should take, and how much it should store.

These are guesses from the rated capacity. The cell's `simulation` block is never read.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from bench.protocol.steps import Action, End, Flow, Hold, Impedance, Loop, Ocv, Rest, Step, Temperature
from bench.protocol.values import Campaign, Cell
from bench.quantities import show, show_time

# A typical cell's state of charge against its voltage, as a share of the way from `empty` to `full`.
_TYPICAL_CURVE = ((0.0, 0.0), (0.35, 0.1), (0.6, 0.5), (1.0, 1.0))
_HOLD_TIME_CONSTANT = 300.0
_RAMP_SECONDS = 300.0
_BYTES_A_FILE = 100_000
_BYTES_A_SAMPLE = 15
_BYTES_A_WAVEFORM_SAMPLE = 16
_BYTES_A_STEP = 1000
_BYTES_A_SPECTRUM = 12_000
# While a run lives, its journal and its uncompressed file take this much more.
_LIVE_BYTES, _LIVE_BYTES_A_SAMPLE, _LIVE_BYTES_A_WAVEFORM_SAMPLE = 12_000_000, 104, 56


@dataclass(frozen=True)
class Forecast:
    seconds: float = 0.0
    throughput_ah: float = 0.0  # charge and discharge together
    samples: float = 0.0
    steps: float = 0.0
    spectra: float = 0.0
    waveform_samples: float = 0.0

    @property
    def file_bytes(self) -> int:
        return round(
            _BYTES_A_FILE
            + _BYTES_A_SAMPLE * self.samples
            + _BYTES_A_WAVEFORM_SAMPLE * self.waveform_samples
            + _BYTES_A_STEP * self.steps
            + _BYTES_A_SPECTRUM * self.spectra
        )

    @property
    def peak_bytes(self) -> int:
        """The most disk that the run takes on its way."""
        live = _LIVE_BYTES_A_SAMPLE * self.samples + _LIVE_BYTES_A_WAVEFORM_SAMPLE * self.waveform_samples
        return self.file_bytes + _LIVE_BYTES + round(live)

    def plus(self, other: "Forecast", times: float = 1) -> "Forecast":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Forecast(*(mine + times * theirs for mine, theirs in pairs))


def forecast(campaign: Campaign) -> Forecast:
    """Of the whole protocol, with every loop run to its count."""
    return _Walk(campaign.cell).steps(campaign.protocol.steps, None, 1)[0]


def expected_seconds(step: Step, campaign: Campaign, soc: float = math.nan) -> float:
    """Of an action or a whole loop that starts at `soc`. Without it, a flow starts from its far end."""
    start = None if math.isnan(soc) else _clamp(soc)
    if start is None and isinstance(step, Flow):
        start = 0.0 if step.charges else 1.0
    return _Walk(campaign.cell).step(step, start)[0].seconds


# What some steps cost, and the state of charge after them, if known.
_Outcome = tuple[Forecast, float | None]


class _Walk:
    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._walked: dict[tuple[int, float | None], _Outcome] = {}

    def steps(self, steps: Sequence[Step], soc: float | None, pass_number: int) -> _Outcome:
        total = Forecast()
        for step in steps:
            if step.runs_on(pass_number):
                cost, soc = self.step(step, soc)
                total = total.plus(cost)
        return total, soc

    def step(self, step: Step, soc: float | None) -> _Outcome:
        if isinstance(step, Action):
            return self._action(step, soc)
        assert isinstance(step, Loop)
        key = id(step), soc and round(soc, 2)
        if key not in self._walked:
            self._walked[key] = self._loop(step, soc)
        return self._walked[key]

    def _loop(self, loop: Loop, soc: float | None) -> _Outcome:
        total = Forecast()
        for pass_number, body in enumerate(loop.bodies, 1):
            cost, soc = self.steps(body, soc, pass_number)
            total = total.plus(cost)
        if (left := loop.passes - len(loop.bodies)) == 0:
            return total, soc
        # The passes left are alike, but for the steps that run on only some of them.
        body = loop.bodies[0]
        plain, after = self.steps([step for step in body if step.every == 1], soc, 1)
        total = total.plus(plain, left)
        during = soc
        for step in body if any(step.every > 1 for step in body) else ():
            cost, during = self.step(step, during)
            total = total.plus(cost, loop.passes // step.every if step.every > 1 else 0)
        if soc is None or after is None:
            return total, after
        return total, _clamp(soc + left * (after - soc))

    def _action(self, action: Action, soc: float | None) -> _Outcome:
        seconds, charge_ah, after = self._course(action, soc)
        cost = Forecast(seconds, charge_ah, seconds / action.sample_every + 1, steps=1)
        if isinstance(action, Impedance):
            cost = cost.plus(Forecast(spectra=1, waveform_samples=action.waveform_samples))
        if isinstance(action, Flow) and (online := action.online):
            one = Forecast(spectra=1, waveform_samples=online.measurement.waveform_samples)
            cost = cost.plus(one, seconds // max(online.interval, online.measurement.seconds))
        return cost, after

    def _course(self, action: Action, soc: float | None) -> tuple[float, float, float | None]:
        """Its seconds, the charge that it passes, and the state of charge after it."""
        capacity = self._cell.capacity_ah
        match action:
            case Flow():
                return self._flow(action, soc)
            case Hold():
                return self._hold(action, soc)
            case Ocv():
                charge_ah = capacity * (2 + (0 if soc is None else 1 - soc))
                return charge_ah * 3600 / action.current + action.rest_seconds, charge_ah, 1.0
            case Impedance():
                charge_ah = action.bias * action.seconds / 3600
                return action.seconds, abs(charge_ah), soc and _clamp(soc + charge_ah / capacity)
            case Temperature():
                return _RAMP_SECONDS + action.soak_seconds, 0.0, soc
        assert isinstance(action, Rest)
        return action.end.seconds or 0.0, 0.0, soc

    def _flow(self, flow: Flow, soc: float | None) -> tuple[float, float, float | None]:
        cell, end, sign = self._cell, flow.end, 1 if flow.charges else -1
        current = abs(flow.current or (flow.power or 0) / (cell.empty + 0.6 * (cell.full - cell.empty)))
        goal = float(flow.charges) if end.soc is None else end.soc
        goal = goal if end.voltage is None else self._soc_at(end.voltage)
        amount = min(end.charge_ah or math.inf, (end.seconds or math.inf) * current / 3600)
        # A cell that nothing is known of has room for an amount, and is otherwise half full.
        start = soc if soc is not None else 0.5 if amount == math.inf else float(not flow.charges)
        room = max(0.0, (goal - start) * sign) * cell.capacity_ah
        charge_ah = min(amount, room)
        after = None if soc is None and amount < room else start + sign * charge_ah / cell.capacity_ah
        return charge_ah * 3600 / current, charge_ah, after

    def _hold(self, hold: Hold, soc: float | None) -> tuple[float, float, float | None]:
        goal = self._soc_at(hold.voltage) if hold.end.soc is None else hold.end.soc
        charge_ah = 0.0 if soc is None else abs(goal - soc) * self._cell.capacity_ah
        charge_ah = min(charge_ah, hold.end.charge_ah or math.inf)
        seconds = charge_ah * 3600 / hold.max_current + _HOLD_TIME_CONSTANT
        if hold.end.current is not None:
            seconds += _HOLD_TIME_CONSTANT * math.log(hold.max_current / hold.end.current) / 2
        if hold.end.seconds is not None:
            only_time = hold.end.current is None and hold.end.soc is None
            seconds = hold.end.seconds if only_time else min(seconds, hold.end.seconds)
        return seconds, min(charge_ah, seconds * hold.max_current / 3600), goal

    def _soc_at(self, voltage: float) -> float:
        share = _clamp((voltage - self._cell.empty) / (self._cell.full - self._cell.empty))
        (x0, y0), (x1, y1) = next(pair for pair in pairwise(_TYPICAL_CURVE) if share <= pair[1][0])
        return y0 + (y1 - y0) * (share - x0) / (x1 - x0)


def _clamp(share: float) -> float:
    return min(1.0, max(0.0, share))


def describe(step: Step) -> str:
    """One line, such as `charge at 1.25 A until 3.6 V`."""
    text = _description(step)
    return f"{text} [{step.label}]" if step.label else text


def _description(step: Step) -> str:
    match step:
        case Flow():
            size = show(abs(step.power), "W") if step.power else show(abs(step.current or 0), "A")
            text = f"{step.kind} at {size} {_ending(step.end)}"
            if step.online:
                text += f", and every {show_time(step.online.interval)} {describe(step.online.measurement)}"
            return text
        case Hold():
            return f"hold at {show(step.voltage, 'V')} {_ending(step.end)}"
        case Rest():
            return f"rest {_ending(step.end)}"
        case Ocv():
            return f"ocv at {show(step.current, 'A')}, to empty and back"
        case Temperature():
            soak = f", soak for {show_time(step.soak_seconds)}" if step.soak_seconds else ""
            return f"temperature {show(step.celsius, 'degC')}{soak}"
        case Impedance():
            first, last = (
                (step.frequencies[0], step.frequencies[-1]) if step.frequencies else (step.low, step.high)
            )
            bias = f" on {show(step.bias, 'A')}" if step.bias else ""
            points = f", {len(step.frequencies)} points" if step.frequencies else ""
            band = f"{show(first, 'Hz')} to {show(last, 'Hz')}"
            return f"{step.kind} at {show(step.amplitude, 'A')}{bias}, {band}{points}"
    assert isinstance(step, Loop)
    if step.values:
        return f"for each {step.variable} in {', '.join(step.values[:8])}{', ...' * (len(step.values) > 8)}"
    fade = f", or until {show(step.until_capacity, '%')} of the first capacity" if step.until_capacity else ""
    return f"{step.kind} {step.passes:,} times{fade}"


def _ending(end: End) -> str:
    parts = [] if end.seconds is None else [f"for {show_time(end.seconds)}"]
    others = (
        ("for", end.charge_ah, "Ah"),
        ("until", end.voltage, "V"),
        ("until", end.current, "A"),
        ("until", end.soc, "%"),
    )
    parts += [f"{word} {show(value, unit)}" for word, value, unit in others if value is not None]
    return " or ".join(parts)
