"""Tables in a MAT file: each struct of equally long vectors, and each matrix."""

import io
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from bench.errors import InputError
from bench.formats.table import Column, Table
from bench.formats.vocabulary import heading

_DEEPEST = 8


def matlab_tables(data: bytes) -> list[Table]:
    try:
        variables = _load_hdf5(data) if data.startswith(b"MATLAB 7.3") else _load(data)
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"is not a whole MAT file ({error}). Save it again, or export it as CSV.") from error
    tables = list(_walk({k: v for k, v in variables.items() if not k.startswith(("__", "#"))}, "", 0))
    if not tables:
        raise InputError(
            "holds no vectors or matrices of numbers. Only MATLAB can read its tables and objects: "
            "save them with table2struct(T, 'ToScalar', true), or with writetable as CSV."
        )
    return tables


def _load(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    return loadmat(io.BytesIO(data), simplify_cells=True)


def _load_hdf5(data: bytes) -> dict[str, Any]:
    import h5py

    def load(node: Any, depth: int) -> Any:
        if isinstance(node, h5py.Group):
            return {name: load(node[name], depth + 1) for name in node if name[0] != "#" and depth < _DEEPEST}
        if node.attrs.get("MATLAB_class") == b"char" or "MATLAB_object_decode" in node.attrs:
            return None
        values = np.squeeze(node[()].T)
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    with h5py.File(io.BytesIO(data)) as file:
        return load(file, 0)


def _walk(node: Any, name: str, depth: int) -> Iterator[Table]:
    if depth > _DEEPEST:
        return
    if hasattr(node, "_fieldnames"):
        node = {field: getattr(node, field) for field in node._fieldnames}
    if isinstance(node, dict):
        vectors = {key: value for key, value in node.items() if _is_vector(value)}
        if titled := _titled_matrix(node, vectors, name):
            yield titled
            return
        read = set(vectors)
        if vectors:
            count = Counter(map(len, vectors.values())).most_common(1)[0][0]
            columns = [
                c for key, values in vectors.items() if len(values) == count for c in _columns(key, values)
            ]
            for key, value in node.items():
                if sweeps := _sweeps(key, value, count):
                    columns += [column for sweep in sweeps for column in _columns(key, sweep)]
                    read.add(key)
            yield Table.of(columns, name)
        for key, value in node.items():
            if key not in read:
                yield from _walk(value, f"{name}.{key}".lstrip("."), depth + 1)
    elif isinstance(node, np.ndarray) and node.dtype.kind in "fiuc":
        if node.ndim == 2 and min(node.shape) > 1:
            matrix = node if node.shape[0] >= node.shape[1] else node.T
            parts = (p for c in matrix.T for p in ((c.real, c.imag) if c.imag.any() else (c.real,)))
            yield Table.of((("", part.astype(float)) for part in parts), name)
    elif isinstance(node, list) or (isinstance(node, np.ndarray) and node.dtype == object and node.ndim):
        for item in node:
            yield from _walk(item, name, depth + 1)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiuc"


def _titled_matrix(node: dict[str, Any], vectors: dict[str, np.ndarray], name: str) -> Table | None:
    """One matrix beside its columns' names, as importdata leaves them."""
    matrices = [value for value in node.values() if _is_matrix(value)]
    if len(matrices) != 1 or any(value.dtype.kind not in "UO" for value in vectors.values()):
        return None
    for names in vectors.values():
        if len(names) == matrices[0].shape[1] and any(heading(str(each)) for each in names):
            pairs = zip(names, matrices[0].T, strict=True)
            return Table.of((c for header, values in pairs for c in _columns(str(header), values)), name)
    return None


def _sweeps(key: str, value: Any, count: int) -> list[np.ndarray]:
    """The vectors in a matrix of impedances, which has one a sweep."""
    found = heading(key) if _is_matrix(value) and count in value.shape else None
    if found is None or found.role not in ("real", "imag", "modulus", "phase"):
        return []
    return list(value.T if value.shape[0] == count else value)


def _is_vector(value: Any) -> bool:
    if not isinstance(value, np.ndarray) or value.ndim != 1 or len(value) < 2:
        return False
    return value.dtype.kind in "fiucU" or all(isinstance(item, str) for item in value)


def _columns(name: str, values: np.ndarray) -> list[tuple[str, Column]]:
    if values.dtype.kind in "UO":
        return [(name, "\n".join(" ".join(cell.split()) for cell in values))]
    if values.dtype.kind != "c":
        return [(name, values.astype(float))]
    found = heading(name)
    if found is None or found.role != "modulus":
        return [(f"complex {name}", np.abs(values))]
    unit = f" / {found.unit}" if found.unit else ""
    return [(f"Re(Z){unit}", values.real.astype(float)), (f"Im(Z){unit}", values.imag.astype(float))]
