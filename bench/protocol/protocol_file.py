"""The protocol file: its parameters, its list of steps, and its loops."""

import json
import re
from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from bench.errors import InputError
from bench.protocol.actions import read_flow, read_hold, read_ocv, read_rest, read_temperature
from bench.protocol.context import MAX_STEPS, Context, TooLarge, step_fields
from bench.protocol.fields import NAME, REFERENCE, Entries, Scope, text_of
from bench.protocol.impedance import read_impedance
from bench.protocol.nodes import Node, parse
from bench.protocol.problems import Problems, suggest
from bench.protocol.sentences import translate
from bench.protocol.sequence import check_sequence
from bench.protocol.step_forms import ANY_STEP, DESIGN_OPTIONS, PROTOCOL, SHORT_FORMS, STEP_FORMS
from bench.protocol.steps import Flow, Loop, Ocv, Step
from bench.protocol.values import Bench, Cell, Document, Protocol
from instruments import catalog

MAX_LOOP_DEPTH = 10
MAX_PASSES = 10**12  # of a step, through all the loops around it
DEFAULT_SAMPLE_EVERY = 1.0
_NODES_A_STEP = 25  # a step with more in it counts as several

_READERS: dict[str, Callable[[str, Entries, Context], Step]] = {
    "charge": read_flow,
    "discharge": read_flow,
    "hold": read_hold,
    "rest": read_rest,
    "ocv": read_ocv,
    "temperature": read_temperature,
    **dict.fromkeys(DESIGN_OPTIONS, read_impedance),
}
_TOO_LARGE = (
    f"beyond the limit of {MAX_STEPS:,} different steps, counting each `for_each` value; "
    "use fewer values, or `repeat` for passes that are alike"
)


@dataclass(frozen=True)
class _Around:
    """The loops around a step."""

    kinds: tuple[str, ...] = ()
    passes: int = 1
    variants: int = 1  # combinations of `for_each` values


def read_protocol(
    document: Document, problems: Problems, bench: Bench | None, cell: Cell, overrides: Mapping[str, object]
) -> Protocol:
    root = parse(document, problems)
    variables = _parameters(root, overrides, problems) if root else {}
    entries = root and PROTOCOL.attempt(root, Scope(problems, cell.capacity_ah, variables))
    if not entries:
        return Protocol(document, "", {}, ())
    used = {plain or braced for plain, braced in REFERENCE.findall(document.text)}
    for name in sorted(variables.keys() - used):
        problems.note(
            f"{document.name}: the parameter `{name}` is never used; write ${name} where it belongs."
        )
    sources = catalog.source_ranges(bench.instruments) if bench else {}
    context = Context(cell, bench, entries.get("sample_every", DEFAULT_SAMPLE_EVERY), sources)
    try:
        steps = _steps(entries, entries.scope, context, _Around())
    except TooLarge:
        entries.complain("steps", _TOO_LARGE)
        steps = ()
    check_sequence(steps, cell, sources, problems)
    texts = {name: _stored_text(node) for name, node in variables.items()}
    return Protocol(document, entries.get("name", document.stem), texts, steps)


def _parameters(root: Node, overrides: Mapping[str, object], problems: Problems) -> dict[str, Node]:
    node = root.value.get("parameters") if isinstance(root.value, dict) else None
    declared = dict(node.value) if node and isinstance(node.value, dict) else {}
    if node and node.value and not declared:
        problems.add(node.where, "parameters: takes names and values; write {cycles: 20}")
    for name, value in declared.items():
        if not re.fullmatch(NAME, name):
            problems.add(value.key_where, f"`{name}` cannot name a parameter; use letters, digits and _")
        if not _is_value(value):
            problems.add(
                value.where, f"{name}: takes one value or a list of them; write it like 20 or [1C, 2C]"
            )
    for name, given in overrides.items():
        if name not in declared:
            cure = suggest(str(name), declared) if declared else "declare it under `parameters`"
            problems.add((node or root).key_where or root.where, f"--set {name}: no such parameter; {cure}")
        elif override := _override(name, given, isinstance(declared[name].value, list), problems):
            declared[name] = override
    return declared


def _is_value(node: Node) -> bool:
    items = node.value if isinstance(node.value, list) else [node]
    return all(isinstance(item.value, str) for item in items)


def _override(name: str, given: object, takes_list: bool, problems: Problems) -> Node | None:
    where = f"--set {name}"
    if isinstance(given, list | tuple):
        return Node([Node(str(item), where) for item in given], where)
    text = str(given).strip()
    if not takes_list:
        return Node(text, where)
    node = parse(Document(where, text if text.startswith("[") else f"[{text}]"), problems)
    if node and isinstance(node.value, list) and _is_value(node):
        return Node([replace(item, where=where) for item in node.value], where)
    if node:
        problems.add(where, "takes a list of plain values; write it like [1C, 2C]")
    return None


def _stored_text(node: Node) -> str:
    """Text that gives the same value when it is set again, as `resume` does."""
    if isinstance(node.value, list):
        return json.dumps([text_of(item) for item in node.value], ensure_ascii=False)
    return text_of(node)


def _steps(owner: Entries, scope: Scope, context: Context, around: _Around) -> tuple[Step, ...]:
    node = owner.get("steps")
    if node is None:
        return ()
    if not isinstance(node.value, list) or not node.value:
        owner.complain("steps", "takes a list with at least one step; start each with `- `")
        return ()
    steps = []
    for item in node.value:
        context.effort.spend(max(1, _own_size(item) / _NODES_A_STEP))
        try:
            kind, keys = _kind_and_keys(scope.resolve(item))
            entries = STEP_FORMS[kind].read(keys, scope)
        except InputError as error:
            scope.complain(item, str(error))
            continue
        if "every" in entries and not around.kinds:
            entries.complain("every", "counts the passes of a loop, and there is none around this; remove it")
        if kind in _READERS:
            steps.append(_READERS[kind](kind, entries, context))
        else:
            steps.append(_loop(kind, entries, context, around))
    return tuple(steps)


def _own_size(item: Node) -> int:
    """Without the steps of a loop, which are counted as they are read."""
    keys = [child.value for child in item.value.values()] if isinstance(item.value, dict) else []
    return item.size - sum(key["steps"].size for key in keys if isinstance(key, dict) and "steps" in key)


def _kind_and_keys(item: Node) -> tuple[str, Node]:
    """Any way of writing a step, as the long one."""
    if isinstance(item.value, str):
        kind, texts = translate(item.value)
        return kind, Node({key: Node(text, item.where) for key, text in texts.items()}, item.where)
    if not isinstance(item.value, dict) or not item.value:
        raise InputError("this is not a step; write one like `- rest: 10 min`")
    kind, *strays = [key for key in item.value if key not in ANY_STEP] or ["label"]
    if kind not in STEP_FORMS:
        raise InputError(f"`{kind}` is not a kind of step; {suggest(kind, STEP_FORMS)}")
    if strays:
        cure = "start it with `- `" if strays[0] in STEP_FORMS else f"indent it further, under `{kind}`"
        raise InputError(f"`{strays[0]}` stands beside `{kind}`; {cure}")
    node = item.value[kind]
    if isinstance(node.value, str) and kind in SHORT_FORMS:
        node = replace(node, value={SHORT_FORMS[kind]: node})
    beside = {key: value for key, value in item.value.items() if key != kind}
    if not isinstance(node.value, dict):
        return kind, node
    if twice := beside.keys() & node.value.keys():
        raise InputError(f"`{min(twice)}` is given both in and beside `{kind}`; keep one")
    return kind, replace(node, value=node.value | beside)


def _loop(kind: str, entries: Entries, context: Context, around: _Around) -> Loop:
    values = _values(entries) if kind == "for_each" else []
    passes = len(values) or entries.get("times", 1)
    inside = _Around((*around.kinds, kind), around.passes * passes, around.variants * (len(values) or 1))
    if inside.variants > MAX_STEPS:
        raise TooLarge
    if inside.passes > MAX_PASSES >= around.passes:
        entries.complain("times", f"with the loops around it, passes the limit of {MAX_PASSES:,}; lower it")
    if kind == "cycle" and "cycle" in around.kinds:
        entries.complain("", "a `cycle` inside a `cycle` cannot be numbered; make one of them a `repeat`")
    scopes = _scopes(entries, values) if kind == "for_each" else [entries.scope]
    if len(inside.kinds) > MAX_LOOP_DEPTH:
        entries.complain("", f"loops are nested beyond the limit of {MAX_LOOP_DEPTH}; flatten them")
        scopes = []
    context = replace(context, sample_every=entries.get("sample_every", context.sample_every))
    loop = Loop(
        **step_fields(kind, entries),
        passes=passes,
        bodies=tuple(_steps(entries, scope, context, inside) for scope in scopes) or ((),),
        until_capacity=entries.get("until_capacity"),
        variable=entries.get("name", ""),
        values=tuple(map(text_of, values)),
    )
    _check_loop(loop, entries)
    return loop


def _values(entries: Entries) -> list[Node]:
    node, scope = entries.get("in"), entries.scope
    if node is None:
        return []
    if not isinstance(node.value, list) or not node.value or not _is_value(node):
        entries.complain("in", "takes a list of values; write it like [25 degC, 35 degC]")
        return []
    try:
        return [scope.resolve(item) for item in node.value]
    except InputError as error:
        entries.complain("in", str(error))
        return []


def _scopes(entries: Entries, values: list[Node]) -> list[Scope]:
    name, outer = entries.get("name"), dict(entries.scope.variables or {})
    if name is None:
        return []
    if not re.fullmatch(NAME, name):
        entries.complain("name", f"`{name}` cannot name a value; use letters, digits and _")
        return []
    if name in outer:
        entries.complain("name", f"`{name}` is already a parameter or an outer loop's name; choose another")
    return [replace(entries.scope, variables=ChainMap({name: value}, outer)) for value in values]


def _check_loop(loop: Loop, entries: Entries) -> None:
    body, listed = loop.bodies[0], entries.get("steps")
    if not body or len(body) != len(listed.value):
        return  # some steps could not be read
    if loop.passes > MAX_STEPS and all(step.every > MAX_STEPS for step in body):
        entries.complain("", "nearly all passes of this loop do nothing; lower its `times` and each `every`")
    if loop.until_capacity is None:
        return
    if loop.until_capacity >= 1:
        entries.complain("until_capacity", "is a share of the first cycle's capacity; write one below 100 %")
    if not any(_discharges(body)):
        entries.complain(
            "until_capacity",
            "can never be met, as nothing discharges the cell in every cycle; add a `discharge`",
        )


def _discharges(steps: Sequence[Step]) -> Iterator[Step]:
    """Those that run on every pass: only they count toward a cycle's capacity."""
    for step in steps:
        if step.every != 1:
            continue
        if isinstance(step, Loop):
            yield from _discharges(step.bodies[0])
        elif isinstance(step, Ocv) or (isinstance(step, Flow) and not step.charges):
            yield step
