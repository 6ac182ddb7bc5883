"""What `probe` found, as plain text that can be pasted into a message."""

import platform
import textwrap
from collections.abc import Sequence
from importlib.metadata import version

import bench
from bench.workflows.probe import Finding

FOUND_WIDTH = 64


def probe_table(findings: Sequence[Finding], simulated: bool) -> str:
    rows = [("instrument", "check", "result", "found")]
    rows += [(each.instrument, each.check, each.verdict, each.found) for each in findings]
    widths = [max(len(row[column]) for row in rows) for column in range(3)]
    lines = [
        f"cellbench {bench.__version__}, pyvisa {version('pyvisa')}, pyvisa-py {version('pyvisa-py')}, "
        f"Python {platform.python_version()} on {platform.system()}",
        "SIMULATED instruments" if simulated else "Instruments at the bench file's addresses",
        "",
    ]
    for *cells, found in rows:
        head = "".join(f"{cell:<{width}}  " for cell, width in zip(cells, widths, strict=True))
        parts = textwrap.wrap(found, FOUND_WIDTH, break_long_words=False, break_on_hyphens=False)
        lines.append(head + f"\n{' ' * len(head)}".join(parts))
    return "\n".join(lines)
