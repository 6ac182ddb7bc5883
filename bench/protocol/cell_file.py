"""The cell file."""

import math
from collections.abc import Sequence
from itertools import pairwise

from bench.errors import InputError
from bench.estimators.circuit import Circuit, parse_circuit
from bench.protocol.fields import Either, Entries, Form, Later, ListOf, Measure, Number, Scope, Text
from bench.protocol.nodes import Node, parse
from bench.protocol.problems import Problems
from bench.protocol.values import Cell, CellSimulation, Document, ParameterTable
from bench.quantities import show
from instruments.roles import CellLimits
from instruments.sim.settings import Aging, Curve, Heating, Hysteresis, Nonlinearity

_VOLTAGE, _CURRENT, _TEMPERATURE = Measure("voltage"), Measure("current"), Measure("temperature")
_SHARE = Measure("share", zero=True)
_SOC_AXIS = ListOf(Measure("share", zero=True, bare=True))
_ROW = ListOf(Number())

_LIMITS = Form(
    "`limits`",
    {
        "max_voltage": _VOLTAGE,
        "min_voltage": Measure("voltage", zero=True),
        "max_charge_current": _CURRENT,
        "max_discharge_current": _CURRENT,
        "max_temperature": _TEMPERATURE,
        "min_charge_temperature": _TEMPERATURE,
    },
    ("max_voltage", "min_voltage", "max_charge_current", "max_discharge_current"),
)
_CURVE = Form(
    "a curve",
    {"soc": _SOC_AXIS, "voltage": ListOf(Measure("voltage", zero=True, bare=True))},
    ("soc", "voltage"),
)
_PARAMETER = Either(
    Number(),
    Form(
        "a parameter's table",
        {
            "soc": _SOC_AXIS,
            "temperature": ListOf(Measure("temperature", bare=True)),
            "values": ListOf(Either(Number(), _ROW)),
        },
        ("values",),
    ),
)
_SIMULATION = Form(
    "`simulation`",
    {
        "soc": _SHARE,
        "capacity": Measure("charge"),
        "ocv": _CURVE,
        "circuit": Text(),
        "parameters": Later(lambda: {"type": "object", "additionalProperties": _PARAMETER.schema()}),
        "room_temperature": _TEMPERATURE,
        "slowest_time_constant": Measure("time"),
        "hysteresis": Form(
            "`hysteresis`",
            {"half_gap": Either(Measure("voltage", zero=True), _CURVE), "transition": Measure("share")},
            ("half_gap",),
        ),
        "heating": Form(
            "`heating`",
            {"heat_capacity": Measure("heat capacity"), "thermal_resistance": Measure("thermal resistance")},
            ("heat_capacity", "thermal_resistance"),
        ),
        "aging": Form("`aging`", {"capacity_fade": _SHARE, "resistance_growth": _SHARE}),
        "nonlinearity": Form(
            "`nonlinearity`", {"exchange_current": _CURRENT, "symmetry": Number()}, ("exchange_current",)
        ),
    },
    ("ocv", "circuit", "parameters"),
)
CELL = Form(
    "a cell file",
    {
        "name": Text(),
        "capacity": Measure("charge"),
        "full": _VOLTAGE,
        "empty": _VOLTAGE,
        "limits": _LIMITS,
        "simulation": _SIMULATION,
    },
    ("capacity", "full", "empty", "limits"),
)


def unknown_cell(document: Document) -> Cell:
    """Stands in for a cell that could not be read. NaN fails no check."""
    nan = math.nan
    return Cell(document, "", nan, nan, nan, CellLimits(nan, nan, nan, nan))


def read_cell(document: Document, problems: Problems) -> Cell:
    """The cell, with NaN for each value that `problems` was told of."""
    root = parse(document, problems)
    entries = CELL.attempt(root, Scope(problems, _capacity(root))) if root else None
    if entries is None:
        return unknown_cell(document)
    capacity, limits, simulation = (
        entries.number("capacity"),
        entries.get("limits"),
        entries.get("simulation"),
    )
    cell = Cell(
        document,
        entries.get("name", document.stem),
        capacity,
        entries.number("full"),
        entries.number("empty"),
        _limits(limits) if limits else unknown_cell(document).limits,
        _simulation(simulation, capacity) if simulation else None,
    )
    _check_window(entries, cell)
    return cell


def _capacity(root: Node) -> float:
    """Read ahead of the rest, whose C-rates need it."""
    node = root.value.get("capacity") if isinstance(root.value, dict) else None
    return (node and CELL.fields["capacity"].attempt(node, Scope(Problems()))) or math.nan


def _limits(entries: Entries) -> CellLimits:
    if entries.number("min_charge_temperature") >= entries.number("max_temperature"):
        entries.complain("min_charge_temperature", "is not below `max_temperature`; lower it")
    return CellLimits(
        entries.number("min_voltage"),
        entries.number("max_voltage"),
        entries.number("max_charge_current"),
        entries.number("max_discharge_current"),
        entries.get("max_temperature"),
        entries.get("min_charge_temperature"),
    )


def _check_window(entries: Entries, cell: Cell) -> None:
    if cell.empty >= cell.full:
        entries.complain("empty", f"is not below `full`, {show(cell.full, 'V')}; are the two swapped?")
    if cell.full > cell.limits.max_voltage:
        entries.complain("full", f"is above `max_voltage`, {show(cell.limits.max_voltage, 'V')}; lower it")
    if cell.empty < cell.limits.min_voltage:
        entries.complain("empty", f"is below `min_voltage`, {show(cell.limits.min_voltage, 'V')}; raise it")


def _simulation(entries: Entries, rated_ah: float) -> CellSimulation | None:
    if entries.number("soc") > 1:
        entries.complain("soc", "is above 100 %; write a state of charge from 0 to 100 %")
    if entries.number("slowest_time_constant") < 1e-3 or entries.number("slowest_time_constant") > 1e7:
        entries.complain("slowest_time_constant", "is out of range; write one from 1 ms to 100 days")
    ocv, circuit = _ocv(entries.get("ocv")), _circuit(entries)
    parameters = _parameters(entries, circuit) if circuit else {}
    heating = entries.get("heating")
    optional = {
        "hysteresis": _hysteresis(entries.get("hysteresis")),
        "heating": Heating(**heating.values) if heating and heating.whole else None,
        "aging": _aging(entries.get("aging")),
        "nonlinearity": _nonlinearity(entries.get("nonlinearity")),
        "room_temperature": entries.get("room_temperature"),
        "slowest_time_constant": entries.get("slowest_time_constant"),
    }
    if ocv is None or circuit is None:
        return None
    given = {key: value for key, value in optional.items() if value is not None}
    capacity, soc = entries.get("capacity", rated_ah), entries.get("soc", 0.5)
    return CellSimulation(capacity, soc, ocv, circuit.text, parameters, **given)


def _check_axis(entries: Entries, key: str) -> None:
    axis: Sequence[float] = entries.get(key, ())
    if any(after <= before for before, after in pairwise(axis)):
        entries.complain(key, "must rise from each entry to the next; sort it, and drop repeats")
    if key == "soc" and max(axis, default=0) > 1:
        entries.complain(key, "goes above 1; write shares from 0 to 1, or give each its %")


def _curve(entries: Entries | None) -> Curve | None:
    if entries is None or not entries.whole:
        return None
    _check_axis(entries, "soc")
    soc, voltage = entries.get("soc"), entries.get("voltage")
    if len(soc) != len(voltage):
        entries.complain("voltage", f"has {len(voltage)} entries but `soc` has {len(soc)}; give one for each")
        return None
    return Curve(soc, voltage)


def _ocv(entries: Entries | None) -> Curve | None:
    curve = _curve(entries)
    if entries and curve:
        if min(curve.soc) > 0 or max(curve.soc) < 1:
            entries.complain("soc", "must run from 0 to 1; add the two ends")
        if any(after < before for before, after in pairwise(curve.voltage)):
            entries.complain("voltage", "falls as the state of charge rises; list it from empty to full")
    return curve


def _hysteresis(entries: Entries | None) -> Hysteresis | None:
    if entries is None:
        return None
    gap = entries.get("half_gap")
    curve = Curve((0.0, 1.0), (gap, gap)) if isinstance(gap, float) else _curve(gap)
    return Hysteresis(curve, entries.get("transition", Hysteresis.transition)) if curve else None


def _aging(entries: Entries | None) -> Aging | None:
    if entries and entries.number("capacity_fade") >= 1:
        entries.complain("capacity_fade", "would leave no cell after one cycle; write it like 0.05 %")
    return Aging(**entries.values) if entries else None


def _nonlinearity(entries: Entries | None) -> Nonlinearity | None:
    if entries and not 0 < entries.get("symmetry", 0.5) < 1:
        entries.complain("symmetry", "must lie between 0 and 1; 0.5 is usual")
    return Nonlinearity(**entries.values) if entries and entries.whole else None


def _circuit(entries: Entries) -> Circuit | None:
    try:
        return parse_circuit(entries.get("circuit")) if entries.get("circuit") else None
    except InputError as error:
        entries.complain("circuit", str(error))
        return None


def _parameters(simulation: Entries, circuit: Circuit) -> dict[str, ParameterTable]:
    names, node = circuit.parameter_names, simulation.get("parameters")
    form = Form(f"the parameters of {circuit.text}", dict.fromkeys(names, _PARAMETER), names)
    entries = node and form.attempt(node, simulation.scope)
    tables = {}
    for name, value in entries.values.items() if entries else ():
        table = ParameterTable(((value,),)) if isinstance(value, float) else _table(value)
        if table is None:
            continue
        tables[name] = table
        lowest, highest = min(map(min, table.values)), max(map(max, table.values))
        if lowest < 0 or (lowest == 0 and circuit.units[name] not in ("ohm", "H", "ohm s^-1/2")):
            entries.complain(name, "must be above zero; write it in SI units")
        elif highest > 1 and name in circuit.exponents:
            entries.complain(name, "is an exponent; write a number from 0 to 1")
    return tables


def _table(entries: Entries) -> ParameterTable | None:
    if not entries.whole:
        return None
    _check_axis(entries, "soc")
    _check_axis(entries, "temperature")
    soc, temperature, values = entries.get("soc", ()), entries.get("temperature", ()), entries.get("values")
    if soc and temperature:
        rows_fit = all(isinstance(row, tuple) and len(row) == len(soc) for row in values)
        if rows_fit and len(values) == len(temperature):
            return ParameterTable(values, soc, temperature)
        cure = f"write {len(temperature)} rows, one for each temperature, of {len(soc)} numbers each"
    elif soc or temperature:
        if len(values) == len(soc or temperature) and all(isinstance(value, float) for value in values):
            return ParameterTable((values,) if soc else tuple((v,) for v in values), soc, temperature)
        cure = f"write a list of {len(soc or temperature)} numbers"
    else:
        cure = "add `soc`, `temperature` or both, or write one plain number"
    entries.complain("values", f"does not match the table's axes; {cure}")
    return None
