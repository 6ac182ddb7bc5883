"""`export --to pybamm`: a run's twin, or a cell file's simulation."""

from pathlib import Path

from bench.formats.csv_writing import require_new
from bench.formats.pybamm import write_pybamm
from bench.protocol.documents import shipped
from bench.protocol.loading import load_cell
from bench.simulation import true_cell
from bench.storage.reading import open_run
from bench.workflows.twin.fitting import fit_twin
from bench.workflows.twin.remarks import listed


def export_pybamm(source: Path, out: Path | None) -> list[str]:
    """Returns what to tell the user."""
    name = source.stem.replace("-", "_") + "_pybamm.py"
    path = source.with_name(name) if out is None else out / name if out.is_dir() else out
    require_new([path])
    if source.suffix.lower() in (".yaml", ".yml") or (not source.exists() and str(source) in shipped("cell")):
        cell, lines = load_cell(source), []
    else:
        twin = fit_twin([open_run(source)])
        cell, lines = twin.cell, [f"Fitted a twin to {source}.", *listed(twin.findings, twin.doubts), ""]
    window = cell.limits.min_voltage, cell.limits.max_voltage
    if left_out := write_pybamm(path, true_cell(cell), cell.name, cell.capacity_ah, window):
        lines.append(f"PyBaMM's Thevenin model has no place for the cell's {' or '.join(left_out)}.")
    return [*lines, f"Wrote {path}."]
