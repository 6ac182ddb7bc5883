"""What `check` prints: the steps, and what they should cost."""

from collections.abc import Iterator, Sequence

from bench.protocol.excitation import excitation_for
from bench.protocol.forecast import describe, forecast
from bench.protocol.problems import printable
from bench.protocol.steps import Action, Flow, Impedance, Loop, Step, Temperature
from bench.protocol.values import Campaign
from bench.quantities import show, show_time

_MOST_ROWS = 200
_WIDEST_STEP = 70

_Row = tuple[str, str, str, str]  # line, step, instrument, time cap


def plan_text(campaign: Campaign) -> str:
    protocol, cost = campaign.protocol, forecast(campaign)
    lines = [
        f"Protocol {protocol.name} can run on bench {campaign.bench.name} with cell {campaign.cell.name}."
    ]
    if protocol.parameters:
        lines.append(
            "Parameters: " + "; ".join(f"{name} = {text}" for name, text in protocol.parameters.items())
        )
    lines += [
        "",
        *_table([("Line", "Step", "Instrument", "Time cap"), *_rows(protocol.steps, campaign, "")]),
        "",
    ]
    lines += [
        f"Expected duration:  {show_time(cost.seconds)}",
        f"Charge throughput:  {show(cost.throughput_ah, 'Ah')}, in and out together",
        f"Samples:            {cost.samples:,.0f}, and {cost.spectra:,.0f} spectra",
        f"File size:          {_size(cost.file_bytes)} ({_size(cost.peak_bytes)} of disk while it runs)",
    ]
    if campaign.notes:
        lines += ["", *(f"Note: {note}" for note in campaign.notes)]
    return "\n".join(map(printable, lines))


def _rows(steps: Sequence[Step], campaign: Campaign, indent: str) -> Iterator[_Row]:
    for step in steps:
        line = step.where.rpartition(":")[2]
        text = indent + describe(step) + (f", on pass 1 and every {step.every}" if step.every > 1 else "")
        if isinstance(step, Loop):
            yield line, text + (", shown for the first" if len(step.bodies) > 1 else ""), "", ""
            yield from _rows(step.body(1), campaign, indent + "  ")
        elif isinstance(step, Action):
            measurement = step.online.measurement if isinstance(step, Flow) and step.online else step
            yield line, text, _instruments(step, measurement), show_time(step.time_cap)
            if isinstance(measurement, Impedance) and not measurement.by_analyzer:
                yield "", f"{indent}  {excitation_for(measurement, campaign.bench).description}", "", ""


def _instruments(step: Action, measurement: Action) -> str:
    if isinstance(step, Temperature):
        return step.chamber
    if not isinstance(measurement, Impedance):
        return step.source
    return ", ".join(dict.fromkeys([step.source] * bool(measurement.bias) + [measurement.instrument]))


def _table(rows: list[_Row]) -> Iterator[str]:
    shown = rows[:_MOST_ROWS]
    step_width = min(_WIDEST_STEP, max(len(step) for _, step, instrument, _ in shown if instrument))
    instrument_width = max(len(instrument) for _, _, instrument, _ in shown)
    for line, step, instrument, cap in shown:
        yield f"{line:>4}  {step:<{step_width}}  {instrument:<{instrument_width}}  {cap}".rstrip()
    if len(rows) > len(shown):
        yield f"      ... and {len(rows) - len(shown):,} more"


def _size(count: float) -> str:
    unit, size = next(
        pair for pair in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)) if count >= pair[1]
    )
    return f"{count / size:,.{1 if count < 10 * size else 0}f} {unit}"
