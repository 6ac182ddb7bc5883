"""YAML as a tree of texts that know their lines.

Scalars stay text, so `1e-3`, `off` and `1:30` never change type. The tree is built from the parser's
events, so that the limits below stop a file before it has cost much.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import yaml

from bench.errors import InputError
from bench.protocol.problems import Problems
from bench.protocol.values import Document

MAX_BYTES = 1_000_000
MAX_DEPTH = 40
MAX_TEXT = 2000  # characters in one value
MAX_NODES = 100_000  # with aliases expanded

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# Text pasted from a page is often spaced with these.
_SPACES = str.maketrans(dict.fromkeys("\u00a0\u2009\u202f", " "))


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    value: "str | list[Node] | dict[str, Node]"
    where: str  # file:line
    key_where: str = ""  # of its key, in a mapping
    size: int = 1  # nodes in it, with aliases expanded
    height: int = 0


def parse(document: Document, problems: Problems) -> Node | None:
    """The tree, or None if the text is not YAML."""
    text = document.text.removeprefix("\ufeff").translate(_SPACES)
    if document.code_page_guessed and re.search(r"(?m)^[^#\n]*[^\x00-\x7f°µ]", text):
        problems.note(
            f"{document.name} was read as Windows-1252. If letters look wrong, save it as UTF-8.",
            explains_errors=True,
        )
    builder = _Builder(document.name, text, problems)
    try:
        return builder.document()
    except InputError as error:
        problems.add(builder.where, str(error))
    except yaml.MarkedYAMLError as error:
        _explain(error, document.name, text, problems)
    except (yaml.YAMLError, UnicodeError):
        found = re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", text)
        line = text.count("\n", 0, found.start() if found else 0) + 1
        problems.add(f"{document.name}:{line}", "holds a control character; save it as plain UTF-8 text")
    return None


def _explain(error: yaml.MarkedYAMLError, name: str, text: str, problems: Problems) -> None:
    lines = text.splitlines() or [""]
    number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if "\t" in re.split(r"[^\s-]", lines[number])[0]:
        cure = "indent with spaces, not tabs"
    elif lines[number].startswith("```"):
        cure = "remove the lines of backquotes, which belong to Markdown"
    elif "nesting" in (error.problem or ""):  # the parser looks ahead, and may meet its own limit first
        cure = f"keep within the limit of {MAX_DEPTH} levels"
    elif "flow" in (error.context or "") or "quoted" in (error.context or ""):
        number = error.context_mark.line if error.context_mark else number
        cure = "close the bracket or quote that opens here, and put commas between its entries"
    else:
        cure = "check the indentation and the space after each colon, and quote text that holds `: `"
    problems.add(f"{name}:{number + 1}", f"not valid YAML ({error.problem}); {cure}")


class _Builder:
    def __init__(self, name: str, text: str, problems: Problems) -> None:
        self.where = f"{name}:1"
        self._name, self._text, self._problems = name, text, problems
        self._anchors: dict[str, Node] = {}
        self._count = 0
        self._events: Iterator[yaml.Event] = iter(())

    def document(self) -> Node:
        if len(self._text) > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES:,} bytes; use loops to shorten it")
        self._events = yaml.parse(self._text, _LOADER)
        trees = []
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (tree := self._node(event, 0)).value != "":
                trees.append(tree)
            if len(trees) > 1:
                self.where = trees[1].where
                raise InputError("a second document starts here; keep one in each file")
        if not trees:
            raise InputError("the file is empty; `cellbench init DIR` writes examples to start from")
        return trees[0]

    def _node(self, event: yaml.Event, depth: int) -> Node:
        where = self.where = f"{self._name}:{event.start_mark.line + 1 if event.start_mark else 1}"
        anchor = getattr(event, "anchor", None)
        if isinstance(event, yaml.AliasEvent):
            if anchor not in self._anchors:
                raise InputError(f"`*{anchor}` has no whole `&{anchor}` before it; define that first")
            self._spend(self._anchors[anchor].size, depth + self._anchors[anchor].height)
            return self._anchors[anchor]
        self._spend(1, depth)
        if (tag := getattr(event, "tag", None)) and tag != "tag:yaml.org,2002:str":
            self._problems.add(where, f"the tag `{tag}` means nothing here; remove it, or quote the text")
        node = Node(event.value, where) if isinstance(event, yaml.ScalarEvent) else self._nest(event, depth)
        if isinstance(node.value, str) and len(node.value) > MAX_TEXT:
            raise InputError(f"a value is longer than the limit of {MAX_TEXT:,} characters; is this YAML?")
        if anchor:
            self._anchors[anchor] = node
        return node

    def _spend(self, nodes: int, depth: int) -> None:
        self._count += nodes
        if depth > MAX_DEPTH:
            raise InputError(f"nested beyond the limit of {MAX_DEPTH} levels; flatten it")
        if self._count > MAX_NODES:
            raise InputError(
                f"beyond the limit of {MAX_NODES:,} values, with aliases expanded; use loops in their place"
            )

    def _nest(self, start: yaml.Event, depth: int) -> Node:
        where, children = self.where, []
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            children.append((self._node(event, depth + 1), event))
        size = 1 + sum(child.size for child, _ in children)
        height = 1 + max((child.height for child, _ in children), default=0)
        if isinstance(start, yaml.SequenceStartEvent):
            return Node(_rejoin_items(children), where, size=size, height=height)
        return Node(self._mapping(_rejoin_pairs(children)), where, size=size, height=height)

    def _mapping(self, pairs: list[tuple[Node, Node]]) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in pairs:
            if not isinstance(key.value, str):
                self._problems.add(key.where, "a key must be a plain word; check the brackets")
            elif key.value == "<<":
                for other in value.value if isinstance(value.value, list) else [value]:
                    if isinstance(other.value, dict):
                        merged = other.value | merged
                    else:
                        self._problems.add(key.where, "`<<` merges mappings only; point it at one")
            elif key.value in entries:
                first = entries[key.value].key_where.rpartition(":")[2]
                self._problems.add(key.where, f"`{key.value}` is repeated (first on line {first}); keep one")
            else:
                entries[key.value] = replace(value, key_where=key.where)
        return merged | entries


def _touching(before: yaml.Event, after: yaml.Event) -> bool:
    """With only a comma between."""
    return bool(before.end_mark and after.start_mark and after.start_mark.index == before.end_mark.index + 1)


def _rejoin_pairs(children: list[tuple[Node, yaml.Event]]) -> list[tuple[Node, Node]]:
    """Undo the split at the comma in `{until: 4,2 V}` and in `{circuit: R0-p(R1,C1)}`."""
    pairs: list[tuple[Node, Node]] = []
    for index in range(0, len(children), 2):
        (key, event), (value, _) = children[index : index + 2]
        last = pairs[-1][1].value if pairs else None
        if isinstance(last, str) and isinstance(key.value, str) and value.value == "":
            decimal = last[-1:].isdigit() and key.value[:1].isdigit()
            if (decimal and _touching(children[index - 1][1], event)) or last.count("(") > last.count(")"):
                pairs[-1] = pairs[-1][0], replace(pairs[-1][1], value=f"{last},{key.value}")
                continue
        pairs.append((key, value))
    return pairs


def _rejoin_items(children: list[tuple[Node, yaml.Event]]) -> list[Node]:
    """Undo the split at the comma in `[0,5 A]`."""
    items: list[Node] = []
    for index, (item, event) in enumerate(children):
        if items and isinstance(item.value, str) and isinstance(items[-1].value, str):
            joined = f"{items[-1].value},{item.value}"
            if re.fullmatch(r"-?\d+,\d+ ?[^\d.eE]\D*", joined) and _touching(children[index - 1][1], event):
                items[-1] = replace(items[-1], value=joined)
                continue
        items.append(item)
    return items
