"""What each key of a file may hold. One declaration both reads a value and gives its JSON Schema."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bench.errors import InputError
from bench.protocol.nodes import MAX_TEXT, Node
from bench.protocol.problems import Problems, suggest
from bench.quantities import NUMBER, Quantity, examples, parse_number, parse_quantity

Schema = dict[str, Any]
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
REFERENCE = re.compile(rf"\$(?:({NAME})|\{{({NAME})\}}|\$)")
_REFERENCE_SCHEMA = {"type": "string", "pattern": r"\$"}


@dataclass(frozen=True)
class Scope:
    """What a value is read against."""

    problems: Problems
    capacity_ah: float = math.nan  # NaN while the cell's is not known
    variables: Mapping[str, Node] | None = None  # None where `$` means nothing

    def complain(self, node: Node, message: str) -> None:
        """Record an error, with the values of any variables that the node uses."""
        variables = self.variables or {}
        names = dict.fromkeys(name for name in references(node) if name in variables)
        when = [f"{name} = {text_of(variables[name])} from {variables[name].where}" for name in names]
        self.problems.add(node.where, message, ", ".join(when))

    def resolve(self, node: Node) -> Node:
        """The node, with each `$name` in its text replaced."""
        if self.variables is None or not isinstance(node.value, str) or "$" not in node.value:
            return node
        whole = REFERENCE.fullmatch(node.value)
        if whole and (name := whole[1] or whole[2]) in self.variables:
            return self.variables[name]
        text = REFERENCE.sub(self._replacement, node.value)
        if len(text) > MAX_TEXT:
            raise InputError(f"grows beyond the limit of {MAX_TEXT:,} characters; shorten it")
        return Node(text, node.where)

    def _replacement(self, reference: re.Match[str]) -> str:
        name, variables = reference[1] or reference[2], self.variables or {}
        if name is None:
            return "$"
        if name not in variables:
            cure = suggest(name, variables) if variables else "declare it under `parameters`"
            raise InputError(f"`${name}` is not a parameter or a loop's name; {cure}")
        if not isinstance(text := variables[name].value, str):
            raise InputError(f"`${name}` is a list, so it cannot be part of a text; write it alone")
        return text

    def plain(self, node: Node) -> Any:
        """As texts, lists and dictionaries."""
        value = self.resolve(node).value
        if isinstance(value, dict):
            return {key: self.plain(child) for key, child in value.items()}
        return [self.plain(child) for child in value] if isinstance(value, list) else value


def references(node: Node) -> list[str]:
    if not isinstance(node.value, str):
        return []
    return [plain or braced for plain, braced in REFERENCE.findall(node.value)]


def text_of(node: Node) -> str:
    return node.value if isinstance(node.value, str) else "[...]"


class Field(ABC):
    @abstractmethod
    def read(self, node: Node, scope: Scope) -> Any:
        """Raises InputError with the cure."""

    @abstractmethod
    def schema(self) -> Schema: ...

    def attempt(self, node: Node, scope: Scope, key: str = "") -> Any:
        """The value, or None once the error has been recorded."""
        try:
            return self.read(scope.resolve(node), scope)
        except InputError as error:
            scope.complain(node, f"{key}: {error}" if key else str(error))
            return None


def _scalar(node: Node, wanted: str) -> str:
    if not isinstance(node.value, str):
        raise InputError(f"takes one value, not a list or a mapping; write {wanted}")
    if not node.value.strip():
        raise InputError(f"has no value; write {wanted}")
    return node.value.strip()


@dataclass(frozen=True)
class Text(Field):
    choices: tuple[str, ...] = ()

    def read(self, node: Node, scope: Scope) -> str:
        text = _scalar(node, " or ".join(self.choices) or "some text")
        if not self.choices:
            if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text):
                raise InputError("holds a line break or a control character; write one plain line")
            return text
        for choice in self.choices:
            if choice.lower() == text.lower():
                return choice
        raise InputError(f"`{text}` is not known; {suggest(text, self.choices)}")

    def schema(self) -> Schema:
        if self.choices:
            return {"anyOf": [{"enum": list(self.choices)}, _REFERENCE_SCHEMA]}
        return {"type": ["string", "number"]}


class Switch(Field):
    def read(self, node: Node, scope: Scope) -> bool:
        text = _scalar(node, "true or false")
        if text.lower() not in ("true", "yes", "on", "false", "no", "off"):
            raise InputError(f"`{text}` is neither true nor false; write one of those")
        return text.lower() in ("true", "yes", "on")

    def schema(self) -> Schema:
        return {"anyOf": [{"type": "boolean"}, {"enum": ["yes", "no", "on", "off"]}, _REFERENCE_SCHEMA]}


@dataclass(frozen=True)
class Count(Field):
    low: int = 1
    high: int = 1_000_000_000

    def read(self, node: Node, scope: Scope) -> int:
        wanted = f"a whole number from {self.low} to {self.high:,}"
        text = _scalar(node, wanted)
        number = float(text) if re.fullmatch(NUMBER, text) else math.nan
        if not (number.is_integer() and self.low <= number <= self.high):
            raise InputError(f"`{text}` is not allowed; write {wanted}, with no separators")
        return int(number)

    def schema(self) -> Schema:
        return {"anyOf": [{"type": "integer", "minimum": self.low, "maximum": self.high}, _REFERENCE_SCHEMA]}


class Number(Field):
    def read(self, node: Node, scope: Scope) -> float:
        return parse_number(_scalar(node, "a number"))

    def schema(self) -> Schema:
        # YAML 1.1 readers take 1e-3 for text.
        return {"type": ["number", "string"], "pattern": f"^{NUMBER}$"}


class Measure(Field):
    """A quantity of one of some kinds, or one of some words. A C-rate is read as a current."""

    def __init__(
        self,
        *kinds: str,
        words: tuple[str, ...] = (),
        zero: bool = False,
        signed: bool = False,
        bare: bool = False,
    ) -> None:
        """`bare` lets the cells of a table go without their unit."""
        self._kinds = (*kinds, "rate") if "current" in kinds else kinds
        self._words, self._zero, self._signed, self._bare = words, zero, signed, bare
        self._single = len(kinds) == 1 and not words
        self._wanted = " or ".join((*words, examples(self._kinds)))

    def read(self, node: Node, scope: Scope) -> float | Quantity | str:
        """A float where there is one kind and no words, and otherwise a Quantity or the word."""
        text = _scalar(node, f"a value such as {self._wanted}")
        if text.lower() in self._words:
            return text.lower()
        if self._words and text.isalpha():
            raise InputError(f"`{text}` is not known; write it like {self._wanted}")
        if self._bare and re.fullmatch(NUMBER, text):
            value, kind = parse_number(text), self._kinds[0]
        else:
            value, kind = parse_quantity(text, *self._kinds)
        self._check_sign(text, value, kind)
        if kind == "rate":
            value, kind = value * scope.capacity_ah, "current"
        return value if self._single else Quantity(value, kind)

    def _check_sign(self, text: str, value: float, kind: str) -> None:
        if kind == "temperature":
            if value <= -273.15:
                raise InputError(f"`{text}` is not above absolute zero; write it like 25 degC")
        elif value < 0 and not self._signed:
            raise InputError(f"`{text}` is negative; write its size, with no sign")
        elif value == 0 and not (self._signed or self._zero):
            raise InputError(f"`{text}` is zero; write a value above zero")

    def schema(self) -> Schema:
        return {
            "type": ["string", "number"] if self._bare else "string",
            "description": f"Such as {self._wanted}",
        }


@dataclass(frozen=True)
class ListOf(Field):
    item: Field
    longest: int = 10_000
    may_be_empty: bool = False

    def read(self, node: Node, scope: Scope) -> tuple[Any, ...] | None:
        if not isinstance(node.value, list) or not (node.value or self.may_be_empty):
            raise InputError("takes a list with at least one entry; write [a, b], or `- a` on each line")
        if len(node.value) > self.longest:
            raise InputError(f"has {len(node.value):,} entries; the limit is {self.longest:,}")
        items = tuple(self.item.attempt(item, scope) for item in node.value)
        return None if None in items else items

    def schema(self) -> Schema:
        lengths = {"minItems": int(not self.may_be_empty), "maxItems": self.longest}
        return {"type": "array", "items": self.item.schema()} | lengths


@dataclass(frozen=True)
class Either(Field):
    """A short form that is one value, and a long form that is a list or a mapping."""

    short: Field
    long: Field

    def read(self, node: Node, scope: Scope) -> Any:
        return (self.short if isinstance(node.value, str) else self.long).read(node, scope)

    def schema(self) -> Schema:
        return {"anyOf": [self.short.schema(), self.long.schema()]}


@dataclass(frozen=True)
class Later(Field):
    """Left as a node, for the code that knows what to do with it."""

    shape: Callable[[], Schema]

    def read(self, node: Node, scope: Scope) -> Node:
        return node

    def schema(self) -> Schema:
        return self.shape()


@dataclass(frozen=True)
class Entries:
    """A mapping as read. A key whose value was refused is `in` it, but has no value."""

    node: Node
    scope: Scope
    nodes: Mapping[str, Node]
    values: dict[str, Any] = field(default_factory=dict)
    whole: bool = True  # nothing in it was missing, unknown or refused

    def __contains__(self, key: str) -> bool:
        return key in self.nodes

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def number(self, key: str) -> float:
        """NaN where there is none. That fails every comparison, so one error never causes another."""
        return self.values.get(key, math.nan)

    def complain(self, key: str, message: str) -> None:
        """Record an error at the key, or at the mapping if it has no such key."""
        if key in self.nodes:
            self.scope.complain(self.nodes[key], f"{key}: {message}")
        else:
            self.scope.problems.add(self.node.key_where or self.node.where, message)


@dataclass(frozen=True)
class Form(Field):
    """A mapping with known keys."""

    title: str
    fields: Mapping[str, Field]
    required: tuple[str, ...] = ()

    def read(self, node: Node, scope: Scope) -> Entries:
        if not isinstance(node.value, dict):
            keys = ", ".join(f"{key}: ..." for key in self.required or list(self.fields)[:2])
            raise InputError(f"{self.title} takes keys and values; write {{{keys}}}, or indent them under it")
        values, misspelt = {}, set()
        for key, child in node.value.items():
            if key not in self.fields:
                cure = self._cure(key)
                misspelt |= {known for known in self.fields if f"`{known}" in cure}
                scope.problems.add(child.key_where, f"unknown key `{key}` in {self.title}; {cure}")
            elif (value := self.fields[key].attempt(child, scope, key)) is not None:
                values[key] = value
        missing = [key for key in self.required if key not in node.value]
        for key in missing:
            if key not in misspelt:
                like = self.fields[key].schema().get("description", "").replace("Such", ", such")
                scope.problems.add(node.key_where or node.where, f"{self.title} lacks `{key}`; add it{like}")
        nodes = dict.fromkeys(misspelt, node) | node.value
        return Entries(node, scope, nodes, values, len(values) == len(node.value) and not missing)

    def _cure(self, key: str) -> str:
        head, colon, rest = key.partition(":")
        if colon and head in self.fields:
            return f"put a space after the colon: `{head}: {rest}`"
        return suggest(key, self.fields)

    def schema(self) -> Schema:
        return {
            "type": "object",
            "properties": {key: value.schema() for key, value in self.fields.items()},
            "required": list(self.required),
            "additionalProperties": False,
        }
