"""Files in, checked values out. Each function raises one InputError that lists every error."""

import os
from collections.abc import Mapping

from bench.errors import InputError
from bench.protocol.bench_file import read_bench
from bench.protocol.cautions import cautions
from bench.protocol.cell_file import read_cell, unknown_cell
from bench.protocol.documents import DocumentSource, find_document
from bench.protocol.problems import Problems
from bench.protocol.protocol_file import read_protocol
from bench.protocol.values import Bench, Campaign, Cell, Document


def load_campaign(
    protocol: DocumentSource,
    bench: DocumentSource | Bench,
    cell: DocumentSource | Cell,
    parameters: Mapping[str, object] | None = None,
) -> Campaign:
    """Each source is a path, the name of a shipped file, or a Document."""
    with Problems() as problems:
        checked_cell = cell if isinstance(cell, Cell) else _cell(cell, problems)
        checked_bench = bench if isinstance(bench, Bench) else _bench(bench, problems, None)
        document = _find(protocol, "protocol", problems)
        checked = document and read_protocol(
            document, problems, checked_bench, checked_cell, parameters or {}
        )
    assert checked and checked_bench
    for caution in cautions(checked.steps, checked_bench, checked_cell):
        problems.note(caution)
    return Campaign(checked, checked_bench, checked_cell, problems.notes)


def load_bench(source: DocumentSource, calibrations: Mapping[str, str] | None = None) -> Bench:
    """`calibrations` holds stored texts by instrument, which stand in for the files that the bench names."""
    with Problems() as problems:
        bench = _bench(source, problems, calibrations)
    assert bench
    return bench


def load_cell(source: DocumentSource) -> Cell:
    with Problems() as problems:
        return _cell(source, problems)


def _bench(
    source: DocumentSource, problems: Problems, calibrations: Mapping[str, str] | None
) -> Bench | None:
    document = _find(source, "bench", problems)
    return read_bench(document, problems, calibrations) if document else None


def _cell(source: DocumentSource, problems: Problems) -> Cell:
    document = _find(source, "cell", problems)
    return read_cell(document, problems) if document else unknown_cell(Document("", ""))


def _find(source: DocumentSource, kind: str, problems: Problems) -> Document | None:
    if isinstance(source, Document):
        return source
    try:
        return find_document(source, kind)
    except InputError as error:
        problems.add(os.fspath(source), str(error))
        return None
