"""What each vendor's files leave unsaid. The table reader does the rest."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from bench.formats.table import Row


@dataclass(frozen=True)
class Vendor:
    name: str
    signature: str = ""  # a pattern in the start of the file, or in a table's headers
    section: tuple[str, str] | None = None  # patterns for the lines before and after the tables to read
    units: dict[str, str] = field(default_factory=dict)  # by quantity, where a header gives none
    charge_positive: bool = True  # it is known to write a charging current as positive
    one_sweep: bool = False  # a sweep may turn back on itself
    counts_from_full: bool = False  # its Ah counter beside a spectrum is zero when the cell is full


GENERIC = Vendor("table", charge_positive=False)
PALMSENS = Vendor("PalmSens session")
ZAHNER = Vendor("Zahner", one_sweep=True)
IVIUM = Vendor("Ivium")
CELLBENCH = Vendor("cellbench", r"^time_s\nvoltage_v\n(.*\n)*flags$")
AUTOLAB = Vendor("Autolab FRA")

# Our one addition to the Battery Data Format, whose cycle count cannot say that a step is in no cycle
IN_CYCLE = "In Cycle / 1"

_SI = {"impedance": "ohm", "frequency": "Hz", "voltage": "V"}
_LEVELS = ("cycle|循环", "step|工步", "data ?point|record|记录|数据")
_BY_TEXT = (
    Vendor(
        "Gamry",
        r'\A\W*EXPLAIN\b|^"?ZCURVE\W+TABLE',
        section=(r'"?Z?CURVE\d*\W+TABLE', r'"?\w+\W+(TABLE|TOGGLE|QUANT|LABEL)\b'),
    ),
    Vendor("BioLogic", r"\A\W*(EC|BT)-Lab ASCII FILE"),
    Vendor("ZPlot", r"\A\W*(ZPLOT|ZView)", units=_SI),
    Vendor("Autolab or ZView", r"\A\W*Z60W", units=_SI),
    Vendor("VersaStudio", r"Name=VersaStudio", section=(r"\W*<Segment\d+>", r"\W*</Segment"), units=_SI),
    Vendor("CH Instruments", r"Instrument Model:\W*CHI"),
)
_BY_HEADERS = (
    Vendor(
        "Digatron",
        r"^Zreal1$|^(Prog Time|AhAccu|Program Duration)",
        units={"impedance": "mohm", "frequency": "Hz", "phase": "deg"},
        counts_from_full=True,
    ),
    Vendor("Battery Data Format", r"^(Test Time / s|test_time_second)$"),
    CELLBENCH,
    Vendor(
        "Arbin", r"^Data[_ ]Point$", units={"time": "s", "current": "A", "voltage": "V", "capacity": "Ah"}
    ),
    Vendor("Neware", r"^(DataPoint|Record (ID|Index|number))$", charge_positive=False),
    Vendor("Maccor", r"^(Rec#?|Cyc#)$", charge_positive=False),
    Vendor("BaSyTec", r"^t-Step\["),
    Vendor("PalmSens", r"^neg\. Phase"),
)


def vendor_of_text(start: str) -> Vendor:
    return _first_match(_BY_TEXT, start)


def vendor_of_headers(headers: list[str]) -> Vendor:
    return _first_match(_BY_HEADERS, "\n".join(headers))


def _first_match(vendors: Iterable[Vendor], text: str) -> Vendor:
    return next((each for each in vendors if re.search(each.signature, text, re.I | re.M)), GENERIC)


def keep_sections(lines: list[str], vendor: Vendor) -> list[str]:
    """Blank what lies outside the vendor's tables, so that line numbers stay true."""
    if vendor.section is None:
        return lines
    start, end = (re.compile(pattern, re.IGNORECASE) for pattern in vendor.section)
    kept, inside = [], False
    for line in lines:
        inside = inside and not end.match(line)
        kept.append(re.sub(r'^("?)Definition=', r"\1", line, flags=re.IGNORECASE) if inside else "")
        inside = inside or bool(start.match(line))
    return kept


def flatten_levels(rows: Iterable[Row]) -> Iterator[Row]:
    """Neware nests samples under steps under cycles, by indent. Give each sample its cycle and step."""
    rows = iter(rows)
    start = list(islice(rows, 30))
    heads: list[list[str]] = []
    for index, (number, cells) in enumerate(start):
        depth = len(heads)
        if _depth(cells) == depth and re.match(_LEVELS[depth], cells[depth].strip(), re.IGNORECASE):
            heads.append(cells)
        if len(heads) == len(_LEVELS):
            yield number, ["Cycle Index", "Step Count", "Step Type", *cells[2:]]
            yield from _samples(chain(start[index + 1 :], rows), heads[0], heads[1])
            return
    yield from chain(start, rows)


def _depth(cells: list[str]) -> int:
    return next((index for index, cell in enumerate(cells) if cell.strip()), -1)


def _samples(rows: Iterable[Row], cycle_head: list[str], step_head: list[str]) -> Iterator[Row]:
    cycle_width = sum(bool(cell.strip()) for cell in cycle_head)
    names = (
        i for i, name in enumerate(step_head) if re.search("type|name|mode|状态|类型", name, re.IGNORECASE)
    )
    kind_at = next(names, len(step_head))
    cycle, steps, kind = "", 0, ""
    for number, cells in rows:
        depth = _depth(cells)
        if depth >= 2:
            yield number, [cycle, str(steps), kind, *cells[2:]]
            continue
        if depth == 0:
            cycle = cells[0]
            cells = ["", *cells[cycle_width:]]  # the first step may share the cycle's row
        if _depth(cells) == 1:
            steps, kind = steps + 1, "".join(cells[kind_at : kind_at + 1])
