"""The steps that pass direct current, rest, or set a temperature."""

import math
from dataclasses import replace

from bench.protocol.context import Context, Objection
from bench.protocol.fields import Entries
from bench.protocol.impedance import read_online
from bench.protocol.steps import End, Flow, Hold, Ocv, Rest, Temperature
from bench.protocol.values import Cell
from bench.quantities import Quantity, at_most, exceeds, show

# A time cap allows twice the charge that could be needed, since a cell may hold more than its rating.
_CHARGE_MARGIN = 2.0
_GRACE = 600.0
# Taken as the mean current of a hold that has no end current, in C.
_SLOWEST_HOLD = 1 / 200
_LONGEST_RAMP = 12 * 3600.0


def read_flow(kind: str, entries: Entries, context: Context) -> Flow:
    cell, charging = context.cell, kind == "charge"
    sign = 1 if charging else -1
    end = _flow_end(kind, entries, cell)
    if ("current" in entries) == ("power" in entries):
        entries.complain("power", f"a {kind} takes one of `current` and `power`; give exactly one")
    key, current = _flow_current(entries, cell, end, charging)
    limit, limit_name = context.current_limit(charging)
    if exceeds(current, limit):
        most = at_most(entries.number(key) * limit / current, "W" if key == "power" else "A")
        entries.complain(key, f"{show(current, 'A')} is beyond {limit_name}; use at most {most}")
    source = context.choose_source(entries, [(key, sign * current)])
    reach = context.source_range(source)
    max_current = min(limit, reach.max_charge_current if charging else reach.max_discharge_current)
    power = entries.get("power")
    if power and cell.empty and exceeds(power / cell.empty, max_current) and (charging or not end.voltage):
        entries.scope.problems.note(
            f"{entries.node.where}: below {show(power / max_current, 'V')} the current is held to "
            f"{show(max_current, 'A')}, short of {show(power, 'W')}."
        )
    least_current = power / cell.limits.max_voltage if power else current
    online = read_online(entries.get("online"), context, entries, source, sign * current)
    return Flow(
        **context.common(kind, entries),
        source=source,
        time_cap=_time_cap(end, least_current, cell) + (online.measurement.time_cap if online else 0),
        current=None if power else sign * current,
        power=power and sign * power,
        max_current=max_current,
        end=end,
        online=online,
    )


def _flow_current(entries: Entries, cell: Cell, end: End, charging: bool) -> tuple[str, float]:
    """The current's key and size. For a power, that is at the lowest voltage that is sure to be met."""
    if "power" not in entries:
        return "current", entries.number("current")
    middle = (cell.full + cell.empty) / 2
    lowest = min(middle, end.voltage or middle) if charging else end.voltage or middle
    return "power", entries.number("power") / lowest


def _flow_end(kind: str, entries: Entries, cell: Cell) -> End:
    end = _end(entries, cell)
    charging = kind == "charge"
    goal = "full" if charging else "empty"
    if "for" not in entries and "until" not in entries:
        entries.complain("", f"this {kind} can never end; add `until: {goal}`, or an amount as `for`")
    if end.current is not None:
        entries.complain(
            "until",
            f"the current of a {kind} never falls; end it at a voltage, then `hold` until this current",
        )
    backwards = False
    if end.voltage is not None:
        backwards = end.voltage <= cell.empty if charging else end.voltage >= cell.full
    elif end.soc is not None:
        backwards = end.soc == (0 if charging else 1)
    if backwards:
        other = "discharge" if charging else "charge"
        entries.complain("until", f"a {kind} moves away from this; write `until: {goal}`, or use `{other}`")
    return end


def _end(entries: Entries, cell: Cell) -> End:
    end = End()
    match entries.get("for"):
        case Quantity(seconds, "time"):
            end = End(seconds=seconds)
        case Quantity(amount, kind):
            end = End(charge_ah=amount * (cell.capacity_ah if kind == "share" else 1))
    match entries.get("until"):
        case Quantity(current, "current"):
            return replace(end, current=current)
        case Quantity(soc, "share"):
            if soc > 1:
                entries.complain("until", "a state of charge never passes 100 %; write 0 to 100 %")
            return replace(end, soc=soc)
        case None:
            return end
    return replace(end, voltage=_voltage(entries, "until", cell))


def _voltage(entries: Entries, key: str, cell: Cell) -> float:
    level = entries.get(key, Quantity(math.nan, "voltage"))
    if isinstance(level, str):
        return cell.full if level == "full" else cell.empty
    low, high = cell.limits.min_voltage, cell.limits.max_voltage
    if exceeds(level.value, high) or exceeds(low, level.value):
        entries.complain(
            key,
            f"{show(level.value, 'V')} is outside the cell's limits; "
            f"write `full`, `empty`, or a voltage from {show(low, 'V')} to {show(high, 'V')}",
        )
        return math.nan
    return level.value


def _time_cap(end: End, least_current: float, cell: Cell) -> float:
    charge_ah = min(cell.capacity_ah, end.charge_ah or math.inf)
    caps = [_CHARGE_MARGIN * charge_ah * 3600 / least_current] if least_current else []
    if end.seconds is not None:
        caps.append(1.01 * end.seconds)
    return min(caps, default=math.inf) + _GRACE


def read_hold(kind: str, entries: Entries, context: Context) -> Hold:
    cell = context.cell
    voltage, end = _voltage(entries, "voltage", cell), _end(entries, cell)
    if "for" not in entries and "until" not in entries:
        entries.complain("", "this hold can never end; add `until: C/50`, or a time as `for`")
    if end.voltage is not None:
        entries.complain("until", "the voltage of a hold never changes; end it at a current, such as C/50")
    if end.current == 0:
        entries.complain("until", "the current never quite reaches zero; end it at one such as C/50")
    limit, limit_name = min(context.current_limit(True), context.current_limit(False))
    if exceeds(entries.number("current"), limit):
        entries.complain("current", f"is beyond {limit_name}, and a hold may go either way; lower it")
    needs = [("current", entries.number("current")), ("until", end.current or math.nan)]
    source = context.choose_source(entries, needs)
    reach = context.source_range(source)
    if not reach.max_charge_current:
        entries.complain("", f"{source} cannot hold a voltage; add a supply to the bench")
    max_current = entries.get("current", min(limit, reach.max_charge_current or limit))
    if (end.current or 0) >= max_current:
        entries.complain(
            "until", f"is met at once, as the current is held to {show(max_current, 'A')}; lower it"
        )
    # Until it ends, a hold passes more than its end current.
    least_current = end.current or (0 if end.seconds else min(max_current, _SLOWEST_HOLD * cell.capacity_ah))
    return Hold(
        **context.common(kind, entries),
        source=source,
        time_cap=_time_cap(End(end.seconds), least_current, cell),
        voltage=voltage,
        max_current=max_current,
        end=end,
    )


def read_rest(kind: str, entries: Entries, context: Context) -> Rest:
    voltage = _voltage(entries, "until", context.cell) if "until" in entries else None
    end = End(seconds=entries.number("for"), voltage=voltage)
    return Rest(
        **context.common(kind, entries),
        source=context.choose_source(entries, []),
        time_cap=_time_cap(end, 0, context.cell),
        end=end,
    )


def read_ocv(kind: str, entries: Entries, context: Context) -> Ocv:
    current, rest_seconds = entries.number("current"), entries.get("rest", 0.0)
    limit, limit_name = min(context.current_limit(True), context.current_limit(False))
    if exceeds(current, limit):
        entries.complain("current", f"{show(current, 'A')} is beyond {limit_name}; write one such as C/26")
    return Ocv(
        **context.common(kind, entries),
        source=context.choose_source(entries, [("current", current), ("current", -current)]),
        time_cap=3 * _time_cap(End(), current, context.cell) + rest_seconds,  # up, down and up
        current=current,
        rest_seconds=rest_seconds,
    )


def read_temperature(kind: str, entries: Entries, context: Context) -> Temperature:
    celsius, soak_seconds = entries.number("set"), entries.get("soak", 0.0)
    hottest = context.cell.limits.max_temperature
    if hottest is not None and exceeds(celsius, hottest):
        entries.complain("set", f"is above the cell's max_temperature; use at most {show(hottest, 'degC')}")
    chambers: dict[str, list[Objection]] = {}
    for name, model in context.models("chamber").items():
        low, high = model.chamber or (-math.inf, math.inf)
        beyond = exceeds(celsius, high) or exceeds(low, celsius)
        chambers[name] = [("set", f"is beyond {name}; use {low:g} to {high:g} degC")] if beyond else []
    return Temperature(
        **context.common(kind, entries),
        source=context.choose_source(entries, [], obey_using=False),
        time_cap=_LONGEST_RAMP + 1.01 * soak_seconds,
        chamber=context.choose(entries, chambers, "a temperature chamber"),
        celsius=celsius,
        soak_seconds=soak_seconds,
        tolerance=entries.get("tolerance", Temperature.tolerance),
    )
