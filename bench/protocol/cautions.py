"""What the user should know before leaving a sound campaign alone."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bench.protocol.steps import Flow, Impedance, Loop, Step
from bench.protocol.values import Bench, Cell
from instruments import catalog


def cautions(steps: Sequence[Step], bench: Bench, cell: Cell) -> Iterator[str]:
    yield from _unwatched_temperature(bench, cell)
    kinds = set(_kinds(steps))
    for kind, sentences in catalog.caveats(bench.instruments, cell.limits).items():
        if kind in kinds:
            yield from sentences
    for address, count in Counter(spec.address.upper() for spec in bench.instruments).items():
        if count > 1:
            yield f"{count} instruments share the address {address}, which works only with --sim."


def _kinds(steps: Sequence[Step]) -> Iterator[str]:
    for step in steps:
        yield step.kind
        if isinstance(step, Loop):
            for body in step.bodies:
                yield from _kinds(body)
        elif isinstance(step, Flow) and step.online:
            yield from _kinds([step.online.measurement])
        elif isinstance(step, Impedance) and step.bias:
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
