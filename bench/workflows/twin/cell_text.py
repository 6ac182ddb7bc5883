"""A cell as the text of a cell file."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence

import yaml

from bench.protocol.loading import load_cell
from bench.protocol.values import Cell, CellSimulation, Document, ParameterTable
from instruments.sim.settings import Curve

_WIDTH = 100
_LONGEST_NAME = 200


def as_file(cell: Cell, name: str, comments: Iterable[str] = ()) -> Cell:
    """The cell as it reads back from its own text, which is then its `document`."""
    lines = [
        *_commented(comments),
        *_ratings(cell),
        *(_simulation(cell.simulation) if cell.simulation else ()),
    ]
    return load_cell(Document(name, "\n".join(lines) + "\n"))


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _commented(paragraphs: Iterable[str]) -> Iterator[str]:
    for paragraph in paragraphs:
        indent = "  " * paragraph.startswith("- ")
        lines = textwrap.wrap(_printable(paragraph), _WIDTH - 2, subsequent_indent=indent) or [""]
        yield from (f"# {line}".rstrip() for line in lines)


def _number(value: float, digits: int = 7) -> str:
    return f"{value:.{digits}g}"


def _listed(key: str, values: Sequence[float], indent: int) -> list[str]:
    text = f"{' ' * indent}{key} [{', '.join(map(_number, values))}]"
    return textwrap.wrap(
        text, _WIDTH, subsequent_indent=" " * (indent + len(key) + 2), break_on_hyphens=False
    )


def _ratings(cell: Cell) -> Iterator[str]:
    name = _printable(cell.name).strip()[:_LONGEST_NAME] or "cell"
    yield yaml.safe_dump({"name": name}, allow_unicode=True, width=10 * _LONGEST_NAME).strip()
    yield f"capacity: {_number(cell.capacity_ah, 12)} Ah"
    yield f"full: {_number(cell.full, 12)} V"
    yield f"empty: {_number(cell.empty, 12)} V"
    yield "limits:"
    for key, unit in (
        ("max_voltage", "V"),
        ("min_voltage", "V"),
        ("max_charge_current", "A"),
        ("max_discharge_current", "A"),
        ("max_temperature", "degC"),
        ("min_charge_temperature", "degC"),
    ):
        if (value := getattr(cell.limits, key)) is not None:
            yield f"  {key}: {_number(value, 12)} {unit}"


def _simulation(simulation: CellSimulation) -> Iterator[str]:
    yield "simulation:"
    yield f"  soc: {_number(100 * simulation.soc)} %"
    yield f"  capacity: {_number(simulation.capacity_ah)} Ah"
    yield f"  room_temperature: {_number(simulation.room_temperature)} degC"
    yield f"  slowest_time_constant: {_number(simulation.slowest_time_constant)} s"
    yield from _curve("ocv", simulation.ocv, 2)
    if hysteresis := simulation.hysteresis:
        yield "  hysteresis:"
        yield f"    transition: {_number(100 * hysteresis.transition)} %"
        yield from _curve("half_gap", hysteresis.half_gap, 4)
    yield f"  circuit: {simulation.circuit}"
    yield "  parameters:                       # in SI units"
    for name, table in simulation.parameters.items():
        yield from _parameter(name, table)
    if heating := simulation.heating:
        capacity, resistance = _number(heating.heat_capacity), _number(heating.thermal_resistance)
        yield f"  heating: {{heat_capacity: {capacity} J/K, thermal_resistance: {resistance} K/W}}"
    if aging := simulation.aging:
        fade, growth = _number(100 * aging.capacity_fade), _number(100 * aging.resistance_growth)
        yield f"  aging: {{capacity_fade: {fade} %, resistance_growth: {growth} %}}"
    if kinetics := simulation.nonlinearity:
        current, symmetry = _number(kinetics.exchange_current), _number(kinetics.symmetry)
        yield f"  nonlinearity: {{exchange_current: {current} A, symmetry: {symmetry}}}"


def _curve(key: str, curve: Curve, indent: int) -> Iterator[str]:
    yield f"{' ' * indent}{key}:"
    yield from _listed("soc:", curve.soc, indent + 2)
    yield from _listed("voltage:", curve.voltage, indent + 2)


def _parameter(name: str, table: ParameterTable) -> Iterator[str]:
    if not table.soc and not table.temperature:
        yield f"    {name}: {_number(table.values[0][0])}"
        return
    yield f"    {name}:"
    for key, axis in (("soc:", table.soc), ("temperature:", table.temperature)):
        yield from _listed(key, axis, 6) if axis else ()
    if table.soc and table.temperature:
        yield "      values:"
        for row in table.values:
            yield from _listed("-", row, 8)
    else:
        yield from _listed("values:", [value for row in table.values for value in row], 6)
