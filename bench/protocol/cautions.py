"""What the user should know before leaving a sound campaign alone."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bench.protocol.steps import Flow, Impedance, Loop, Step
from bench.protocol.values import Bench, Cell
from instruments import catalog


def cautions(steps: Sequence[Step], bench: Bench, cell: Cell) -> Iterator[str]:
    yield from _unwatched_temperature(bench, cell)
    actions = list(_actions(steps))
    yield from _uncalibrated(actions, bench)
    kinds = set(_kinds(actions))
    for kind, sentences in catalog.caveats(bench.instruments, cell.limits).items():
        if kind in kinds:
            yield from sentences
    for address, count in Counter(spec.address.upper() for spec in bench.instruments).items():
        if count > 1:
            yield f"{count} instruments share the address {address}, which works only with --sim."


def _actions(steps: Sequence[Step]) -> Iterator[Step]:
    for step in steps:
        if isinstance(step, Loop):
            for body in step.bodies:
                yield from _actions(body)
        else:
            yield step
            if isinstance(step, Flow) and step.online:
                yield step.online.measurement


def _uncalibrated(actions: Sequence[Step], bench: Bench) -> Iterator[str]:
    used = {step.instrument for step in actions if isinstance(step, Impedance)} - set(bench.calibrations)
    for spec in bench.instruments:
        if spec.name in used and spec.model in catalog.NEED_CALIBRATION:
            yield (
                f"{spec.name} has no calibration, so its spectra hold its own gain error and its leads, "
                "which can outweigh a cell of under 0.1 ohm. See `cellbench calibrate`."
            )


def _kinds(actions: Sequence[Step]) -> Iterator[str]:
    for step in actions:
        yield step.kind
        if isinstance(step, Impedance) and step.bias:
            yield "charge" if step.bias > 0 else "discharge"
            if step.bias < 0 and not step.by_analyzer:
                yield catalog.DISCHARGING_WAVEFORM


def _unwatched_temperature(bench: Bench, cell: Cell) -> Iterator[str]:
    keys = [
        key for key in ("max_temperature", "min_charge_temperature") if getattr(cell.limits, key) is not None
    ]
    roles = {role for spec in bench.instruments for role in catalog.model(spec.model).roles}
    if not keys or "thermometer" in roles:
        return
    limits = " and ".join(keys)
    if "chamber" in roles:
        yield f"The cell's {limits} can be watched only in the chamber's air: there is no probe on the cell."
    else:
        yield f"The cell's {limits} cannot be watched: bench `{bench.name}` measures no temperature."
