"""What a step is checked against, and the choice of an instrument for it."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

from bench.analysis.requests import Estimate, default_estimates, parse_estimate
from bench.errors import InputError
from bench.protocol.fields import Entries, Scope
from bench.protocol.nodes import Node
from bench.protocol.problems import suggest
from bench.protocol.values import Bench, Cell
from bench.quantities import exceeds, show, show_time
from instruments import catalog
from instruments.roles import SourceRange

MAX_STEPS = 20_000

# (the key at fault, why and what would work)
Objection = tuple[str, str]
_ANY_SOURCE = SourceRange(math.inf, math.inf, 0.0, math.inf, 0.0)


class TooLarge(Exception):
    """The protocol would take too long to check."""


@dataclass
class Effort:
    """Counts the checking done, in steps."""

    spent: float = 0.0
    # The waveforms designed so far -> their seconds, their samples, and why any was refused
    designs: dict[Hashable, tuple[float, int, str]] = field(default_factory=dict)

    def spend(self, steps: float) -> None:
        self.spent += steps
        if self.spent > MAX_STEPS:
            raise TooLarge


@dataclass(frozen=True)
class Context:
    cell: Cell  # with NaN for what could not be read
    bench: Bench | None  # None if it could not be read: then any instrument will do
    sample_every: float
    sources: Mapping[str, SourceRange]
    effort: Effort = field(default_factory=Effort)

    def current_limit(self, charging: bool) -> tuple[float, str]:
        key = "max_charge_current" if charging else "max_discharge_current"
        limit = getattr(self.cell.limits, key)
        return limit, f"the cell's {key}, {show(limit, 'A')}"

    def source_range(self, key: str) -> SourceRange:
        return self.sources.get(key, _ANY_SOURCE)

    def models(self, role: str) -> dict[str, catalog.Model]:
        found = (
            {spec.name: catalog.model(spec.model) for spec in self.bench.instruments} if self.bench else {}
        )
        return {name: model for name, model in found.items() if role in model.roles}

    def choose_source(
        self, entries: Entries, needs: list[tuple[str, float]], *, obey_using: bool = True
    ) -> str:
        """`needs` holds the signed currents that it must pass, each with the key that asks for it."""
        candidates = {name: self._objections(name, entries, needs) for name in self.sources}
        role = "a source of current (an SMU, or a supply and a load), which also reads the cell's voltage"
        return self.choose(entries, candidates, role, obey_using=obey_using)

    def _objections(self, name: str, entries: Entries, needs: list[tuple[str, float]]) -> list[Objection]:
        reach, found = self.sources[name], []
        for key, current in needs:
            most = reach.max_charge_current if current > 0 else reach.max_discharge_current
            size = show(abs(current), "A")
            if not most and not math.isnan(current):
                verb, partner = ("charge", "supply") if current > 0 else ("discharge", "load")
                found.append((key, f"{name} cannot {verb}; add a {partner} to the bench"))
            elif exceeds(abs(current), most):
                found.append((key, f"{size} is beyond {name}; use at most {show(most, 'A')}"))
            elif exceeds(reach.min_current, abs(current)):
                least = show(reach.min_current, "A")
                found.append((key, f"{size} is less than {name} can resolve; use at least {least}"))
        if exceeds(reach.min_sample_period, entries.get("sample_every", self.sample_every)):
            least = show_time(reach.min_sample_period)
            found.append(
                ("sample_every", f"{name} cannot sample so often; set `sample_every` to {least} or more")
            )
        return found + self.voltage_objections(name, reach.max_voltage)

    def voltage_objections(self, name: str, max_voltage: float) -> list[Objection]:
        if exceeds(self.cell.full, max_voltage):
            return [("", f"{name} takes {show(max_voltage, 'V')}, less than the full cell; use another")]
        return []

    def choose(
        self,
        entries: Entries,
        candidates: Mapping[str, list[Objection]],
        role: str,
        *,
        obey_using: bool = True,
    ) -> str:
        """The first candidate with no objection. If there is none, says why and returns ""."""
        if self.bench is None:
            return ""
        if not candidates:
            entries.complain("", f"this step needs {role}; bench `{self.bench.name}` has none, so add one")
            return ""
        if obey_using and (wanted := entries.get("using")):
            named = {name: why for name, why in candidates.items() if wanted in (name, *name.split("+"))}
            if not named:
                entries.complain("using", f"`{wanted}` cannot do this step; {suggest(wanted, candidates)}")
                return ""
            candidates = named
        for name, objections in candidates.items():
            if not objections:
                return name
        for objections in candidates.values():
            for key, message in objections:
                entries.complain(key, message)
        return ""

    def common(self, kind: str, entries: Entries) -> dict:
        """The fields that every action has, but for its source and time cap."""
        return {
            **step_fields(kind, entries),
            "sample_every": entries.get("sample_every", self.sample_every),
            "estimates": _estimates(kind, entries),
        }


def step_fields(kind: str, entries: Entries) -> dict:
    where = entries.node.key_where or entries.node.where
    return {"kind": kind, "where": where, "label": entries.get("label", ""), "every": entries.get("every", 1)}


def _estimates(kind: str, entries: Entries) -> tuple[Estimate, ...]:
    node = entries.get("estimate")
    if node is None:
        return default_estimates(kind)
    found = []
    for item in node.value if isinstance(node.value, list) else [node]:
        try:
            found += [
                parse_estimate(name, settings, kind) for name, settings in _requests(item, entries.scope)
            ]
        except InputError as error:
            entries.scope.complain(item, f"estimate: {error}")
    return tuple(found)


def _requests(item: Node, scope: Scope) -> list[tuple[str, dict]]:
    plain = scope.plain(item)
    named = {plain: {}} if isinstance(plain, str) and plain else plain
    if not isinstance(named, dict) or not all(isinstance(v, dict) or v == "" for v in named.values()):
        raise InputError(
            "takes names, each alone or with its settings; write [kk, {fit: {circuit: two-arc}}]"
        )
    return [(name, settings or {}) for name, settings in named.items()]
