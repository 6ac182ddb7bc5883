"""The bench file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bench.errors import InputError
from bench.protocol.documents import read_document
from bench.protocol.fields import (
    Count,
    Entries,
    Field,
    Form,
    Later,
    ListOf,
    Measure,
    Number,
    Schema,
    Scope,
    Switch,
    Text,
)
from bench.protocol.nodes import Node, parse
from bench.protocol.problems import Problems
from bench.protocol.values import Bench, Document
from bench.signals.calibration import Calibration
from instruments import catalog
from instruments.sim.settings import FAULTS, Flaws, RandomFaults, ScheduledFault
from instruments.transport import InstrumentSpec

MAX_INSTRUMENTS = 32
MAX_CALIBRATION_BYTES = 10_000_000

_ADDRESS_EXAMPLE = "TCPIP0::127.0.0.1::5025::SOCKET"
_UNIT_KINDS = {"degC": "temperature", "s": "time", "V": "voltage", "A": "current", "Hz": "frequency"}
_UNIT_KINDS |= {"W": "power", "ohm": "resistance"}
_GAINS = ("gain_error", "voltage_gain_error", "current_gain_error")


class _Address(Field):
    def read(self, node: Node, scope: Scope) -> str:
        address = Text().read(node, scope)
        if address.upper().endswith("::SOCKET"):
            parts = re.fullmatch(r"(?i)TCPIP[0-9]*::\S+::([0-9]{1,5})::SOCKET", address)
            valid = parts is not None and 0 < int(parts[1]) < 65536
        else:
            # Any other interface's resource name, or an alias set up in a VISA library.
            valid = bool(re.fullmatch(r"[A-Za-z][^:]*::.+|(?i:ASRL)\S+|[A-Za-z]\w*", address))
        if not valid:
            raise InputError(f"`{address}` is not a VISA address; write it like {_ADDRESS_EXAMPLE}")
        return address

    def schema(self) -> Schema:
        return {"type": "string", "description": f"Such as {_ADDRESS_EXAMPLE}"}


@dataclass(frozen=True)
class _Option(Field):
    """A key that a driver declares."""

    option: catalog.Option

    @property
    def _field(self) -> Field:
        if self.option.type is bool:
            return Switch()
        if self.option.type is int:
            return Count(low=-1_000_000_000)
        if self.option.type is float:
            kind = _UNIT_KINDS.get(self.option.unit)
            return Measure(kind, signed=True) if kind else Number()
        return Text(self.option.choices)

    def read(self, node: Node, scope: Scope) -> Any:
        value, option = self._field.read(node, scope), self.option
        if option.choices and value not in option.choices:
            raise InputError(f"`{value}` is not allowed; choose from {', '.join(map(str, option.choices))}")
        if option.bounds and not option.bounds[0] <= value <= option.bounds[1]:
            low, high = option.bounds
            raise InputError(
                f"`{node.value}` is out of range; write {low:g} to {high:g} {option.unit}".strip()
            )
        return value

    def schema(self) -> Schema:
        return self._field.schema() | {"description": self.option.help}


_FLAWS = Form(
    "an instrument's `simulation`",
    {
        **dict.fromkeys(_GAINS, Measure("share", signed=True)),
        "voltage_offset": Measure("voltage", signed=True),
        "current_offset": Measure("current", signed=True),
        "lead_resistance": Measure("resistance", zero=True),
        "lead_inductance": Measure("inductance", zero=True),
        "faults": ListOf(
            Form(
                "a fault",
                {"fault": Text(FAULTS), "at": Measure("time", zero=True), "for": Measure("time")},
                ("fault", "at"),
            ),
            may_be_empty=True,
        ),
        "random_faults": Form(
            "`random_faults`",
            {"kinds": ListOf(Text(FAULTS)), "mean_interval": Measure("time"), "seed": Count(0, 2**53)},
            ("kinds", "mean_interval"),
        ),
    },
)


def _instrument_form(model: catalog.Model) -> Form:
    options = {name: _Option(option) for name, option in model.options.items()}
    fields = {
        "model": Text((model.name,)),
        "address": _Address(),
        "calibration": Text(),
        "simulation": _FLAWS,
    }
    return Form(f"a {model.name}", fields | options, ("model", "address"))


def _instruments_schema() -> Schema:
    forms = [_instrument_form(catalog.model(name)).schema() for name in catalog.model_names()]
    return {"type": "object", "minProperties": 1, "additionalProperties": {"anyOf": forms}}


BENCH = Form("a bench file", {"name": Text(), "instruments": Later(_instruments_schema)}, ("instruments",))


def read_bench(
    document: Document, problems: Problems, calibrations: Mapping[str, str] | None = None
) -> Bench | None:
    """None where it is not known which instruments there are.

    `calibrations` holds texts by instrument, which stand in for the files that the bench names.
    """
    root = parse(document, problems)
    entries = root and BENCH.attempt(root, Scope(problems))
    listed = entries and entries.get("instruments")
    if not entries or not listed:
        return None
    if not isinstance(listed.value, dict) or not 0 < len(listed.value) <= MAX_INSTRUMENTS:
        example = f'smu: {{model: keithley-2450, address: "{_ADDRESS_EXAMPLE}"}}'
        entries.complain("instruments", f"takes 1 to {MAX_INSTRUMENTS} named entries, such as `{example}`")
        return None
    read = {name: _instrument(name, node, entries.scope) for name, node in listed.value.items()}
    known = {name: entry for name, entry in read.items() if entry}
    bench = Bench(
        document,
        entries.get("name", document.stem),
        tuple(_spec(name, entry) for name, entry in known.items()),
        {name: _flaws(entry.get("simulation")) for name, entry in known.items() if entry.get("simulation")},
        {
            name: found
            for name, entry in known.items()
            if (found := _calibration(entry, Path(document.name).parent, (calibrations or {}).get(name)))
        },
    )
    return bench if len(known) == len(read) else None


def _instrument(name: str, node: Node, scope: Scope) -> Entries | None:
    # A name becomes part of paths in the run file, and `+` joins a supply's name to a load's.
    if not re.fullmatch(r"\w[\w .-]{0,63}", name):
        message = f"`{name}` cannot name an instrument; use up to 64 letters, digits, spaces, - and _"
        scope.problems.add(node.key_where, message)
    keys = node.value if isinstance(node.value, dict) else {}
    form = Form("an instrument", {"model": Text(tuple(catalog.model_names())), "address": _Address()})
    if "model" in keys and (model := form.fields["model"].attempt(keys["model"], scope, "model")):
        return _instrument_form(catalog.model(model)).attempt(node, scope, name)
    # With no model, which other keys are allowed is not known.
    if "model" in keys:
        node = replace(node, value={key: keys[key] for key in form.fields if key in keys})
    replace(form, required=("model", "address")).attempt(node, scope, name)
    return None


def _spec(name: str, entries: Entries) -> InstrumentSpec:
    model = catalog.model(entries.get("model"))
    options = {key: value for key, value in entries.values.items() if key in model.options}
    return InstrumentSpec(name, model.name, entries.get("address", ""), options)


def _flaws(entries: Entries) -> Flaws:
    values = dict(entries.values)
    for key in _GAINS:
        if abs(entries.number(key)) >= 1:
            entries.complain(key, "is 100 % or more; write the error alone, such as 0.5 %")
    if math.isnan(entries.get("current_offset", 0.0)):
        entries.complain("current_offset", "cannot be a C-rate, as a bench has no cell; write it like 1 mA")
    values["faults"] = tuple(
        ScheduledFault(fault.get("fault"), fault.get("at"), fault.get("for"))
        for fault in entries.get("faults", ())
    )
    if random := entries.get("random_faults"):
        values["random_faults"] = RandomFaults(*map(random.get, ("kinds", "mean_interval", "seed")))
    return Flaws(**values)


def _calibration(entries: Entries, folder: Path, stored: str | None) -> Document | None:
    name = entries.get("calibration")
    if name is None:
        return None
    path = folder / name
    try:
        document = read_document(path, MAX_CALIBRATION_BYTES) if stored is None else Document(name, stored)
    except InputError as error:
        entries.complain("calibration", f"{path} {error}. `cellbench calibrate` writes one")
        return None
    try:
        Calibration.from_text(document.text, document.name)
    except InputError as error:
        entries.complain("calibration", str(error))
        return None
    return document
