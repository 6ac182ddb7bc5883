"""Importing 10 times the rows costs under 12 times the time, and an export's memory stays flat."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from bench.formats.exporting import export
from bench.formats.importing import import_files

ROWS = 50_000
ROWS_A_STEP = 250


def log(rows):
    """Rest, charge, rest, discharge, and again."""
    count = np.arange(rows)
    step = count // ROWS_A_STEP
    current = np.array([0.0, 1.0, 0.0, -1.0])[step % 4]
    voltage = 3.2 + np.cumsum(current) / ROWS_A_STEP * 0.9 + 0.04 * current
    return count, 10.0 * count, 1 + step % 4, 1 + step // 4, current, voltage


def write_arbin(path, rows):
    header = "Data_Point,Test_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V)"
    np.savetxt(path, np.column_stack(log(rows)), "%d,%.3f,%d,%d,%.6f,%.6f", header=header, comments="")


def write_dated(path, rows):
    _, seconds, _, _, current, voltage = log(rows)
    dates = np.datetime64("2024-01-01") + seconds.astype("timedelta64[s]")
    lines = (
        f"{date};{i:.4f};{v:.4f}\n" for date, i, v in zip(dates.astype(str), current, voltage, strict=True)
    )
    path.write_text("Date;I (A);U (V)\n" + "".join(lines).replace(".", ","), encoding="utf-16")


def write_sweeps(path, rows):
    frequency = np.tile(np.logspace(4, -2, 100), rows // 100)
    impedance = 0.02 + 0.015 / (1 + 0.06j * frequency)
    table = np.column_stack([frequency, impedance.real, impedance.imag])
    np.savetxt(path, table, "%.6e", ",", header="freq,Re(Z),Im(Z)")


def best_import(source, repeats):
    seconds = []
    for repeat in range(repeats):
        began = time.process_time()
        run = import_files([source], source.with_suffix(f".{repeat}.h5"))
        seconds.append(time.process_time() - began)
    return min(seconds), run


def export_peak(run, to):
    tracemalloc.start()
    export(run, to)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    with tempfile.TemporaryDirectory() as folder:
        runs = {}
        for name, write, rows in (
            ("Arbin log", write_arbin, 2 * ROWS),
            ("dated log, decimal commas, UTF-16", write_dated, ROWS),
            ("sweeps of 100 points", write_sweeps, ROWS // 5),
        ):
            seconds = []
            for count in (rows, 10 * rows):
                write(source := Path(folder, f"{write.__name__}-{count}.csv"), count)
                best, run = best_import(source, 2)
                seconds.append(best)
                runs.setdefault(write, []).append(run)
            print(
                f"{name}: {rows:,} rows in {seconds[0]:.2f} s, {10 * rows:,} in {seconds[1]:.2f} s: "
                f"{seconds[1] / seconds[0]:.1f} times (target under 12)"
            )
        small, large = (export_peak(run, "bdf") for run in runs[write_arbin])
        print(
            f"Export to BDF holds {small:.0f} MB for {2 * ROWS:,} samples, {large:.0f} MB for 10 times more"
        )


if __name__ == "__main__":
    main()
