"""The folder that `cellbench init` writes: the shipped files, and JSON Schemas for editors."""

import json
from collections.abc import Iterator
from pathlib import Path

from bench.errors import InputError
from bench.protocol.bench_file import BENCH
from bench.protocol.cell_file import CELL
from bench.protocol.documents import FOLDERS, shipped
from bench.protocol.fields import Schema
from bench.protocol.step_forms import PROTOCOL, step_schema


def json_schema(kind: str) -> Schema:
    """Of a protocol, bench or cell file. It knows keys and shapes; only `check` knows units and limits."""
    form = {"protocol": PROTOCOL, "bench": BENCH, "cell": CELL}[kind]
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": f"cellbench {kind} file"}
    return head | form.schema() | ({"definitions": {"step": step_schema()}} if kind == "protocol" else {})


def write_starter(folder: Path) -> tuple[list[Path], list[Path]]:
    """Returns the files written, and those left alone because they differ from ours."""
    written, kept = [], []
    for name, text in _files():
        path = folder / name
        try:
            if _write_new(path, text.encode()):
                written.append(path)
            elif not path.is_file() or path.read_bytes() != text.encode():
                kept.append(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}); name another folder.") from None
    return written, kept


def _files() -> Iterator[tuple[str, str]]:
    for kind, subfolder in FOLDERS.items():
        schema = f"schemas/{kind}.schema.json"
        yield schema, json.dumps(json_schema(kind), indent=1) + "\n"
        pointer = f"# yaml-language-server: $schema={'../' * len(Path(subfolder).parts)}{schema}\n"
        for path in shipped(kind).values():
            yield f"{subfolder}/{path.name}", pointer + path.read_text(encoding="utf-8")


def _write_new(path: Path, data: bytes) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("xb") as file:
            file.write(data)
    except FileExistsError:
        return False
    return True
