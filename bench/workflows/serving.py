"""Serving a bench's doubles over TCP, with a bench file that points at them."""

import signal
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import yaml

from bench.errors import InputError
from bench.protocol.loading import load_bench, load_cell
from bench.protocol.nodes import Node, parse
from bench.protocol.problems import Problems
from bench.protocol.values import Bench
from bench.simulation import build_lab
from bench.storage.files import draft_of
from instruments.clock import WallClock
from instruments.sim.server import Server

_HEADING = "# Written by `cellbench sim`. These addresses answer only while it runs."
_ENDING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)
]


def serve_bench(
    bench_source: str, cell_source: str, path: Path, seed: int, announce: Callable[[dict[str, str]], None]
) -> None:
    """Serve until Ctrl-C or SIGTERM."""
    bench, cell = load_bench(bench_source), load_cell(cell_source)
    _require_ours(path)
    with _noting_signals() as received, closing(Server(build_lab(bench, cell, WallClock(), seed))) as server:
        _write(path, served_bench(bench, server.addresses))
        announce(server.addresses)
        while not received:
            server.work()


def served_bench(bench: Bench, addresses: Mapping[str, str]) -> str:
    """The text of a bench file that has these addresses, and works from any folder."""
    tree = parse(bench.document, Problems())
    assert tree
    content = {"name": bench.name} | _plain(tree)
    for name, entry in content["instruments"].items():
        entry["address"] = addresses[name]
        if name in bench.calibrations:
            entry["calibration"] = str((Path(bench.document.name).parent / entry["calibration"]).resolve())
    return f"{_HEADING}\n{yaml.safe_dump(content, sort_keys=False, allow_unicode=True)}"


def _plain(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _plain(child) for key, child in node.value.items()}
    return [_plain(child) for child in node.value] if isinstance(node.value, list) else node.value


def _require_ours(path: Path) -> None:
    """Only an empty file, or one from an earlier `sim`, may be replaced."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_HEADING)) in (b"", _HEADING.encode()):
                return
    if path.exists():
        raise InputError(f"{path} exists, and `cellbench sim` did not write it. Give --write another name.")


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            draft.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Give --write another place."
        ) from error


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    received: list[int] = []
    before = {
        number: signal.signal(number, lambda got, _: received.append(got)) for number in _ENDING_SIGNALS
    }
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
