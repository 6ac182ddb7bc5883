"""What a column's header says: its role, its unit and its sign."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain

from bench.formats.units import conversion

_Z = "(zs?|impedance|impedanz)"
_OF_CELL = "(cell|batt?|battery|measured|meas|actual|act|terminal|dc|avg|average|mean|we1|pack)?"
_MEASURED = "(measured|meas|actual|cell|batt?|battery|dc)?"
_CAPACITY = "(capacity|cap|q|ah|kapazität)"
_ENERGY = "(energy|engy|wh)"
_IN, _OUT = "(charge|charging|chg|cha|ch)", "(discharge|discharging|dchg|dischg|dch|dis|disch)"
_NUMBER = "(index|idx|number|num|no|nr|n|id|count|#)"
_REAL, _IMAG = "(re|real|realpart|realteil)", "(im|img|imag(inary)?(part)?|imaginärteil)"

# Role -> its quantity, then its names, surest first. A name is a pattern over the header in lower case,
# with its unit, spaces, brackets and other punctuation taken out.
_ROLES: dict[str, tuple[str, ...]] = {
    "frequency": (
        "frequency",
        "(act|actual|measured)freq(uency)?",
        r"(eis|ac|test)?(freq|frequency|frequencies|freqs|frequenz|fréquence|frecuencia|频率)\d*",
        r"f\d*|(set|applied)freq(uency)?|angularfreq(uency)?|omega|ω",
    ),
    "real": (
        "impedance",
        rf"({_Z}{_REAL}|{_REAL}(of)?{_Z}|{_REAL}|{_Z}'a?|zprime|zr|实部)\d*",
        f"resistance|rs?|z1|zp|(measured|eis){_Z}?{_REAL}",
    ),
    "imag": (
        "impedance",
        rf"({_Z}{_IMAG}|{_IMAG}(of)?{_Z}|{_IMAG}|{_Z}''b?|zdoubleprime|zprimeprime|zi|zj|虚部)\d*",
        f"reactance|xs?|z2|zpp|(measured|eis){_Z}?{_IMAG}",
    ),
    "modulus": (
        "impedance",
        rf"(\|{_Z}\||{_Z}(mod|modulus|mag|magnitude|abs)|(mod|modulus|mag|magnitude|abs|absolute)(of)?{_Z})\d*",
        rf"({_Z}|izi|mod|modulus|mag|magnitude|betrag)\d*",
    ),
    "phase": (
        "phase",
        rf"({_Z}?(phase|phz|phi|theta|arg|angle|phaseangle|phaseshift|φ|θ)(of)?{_Z}?|zph|相位)\d*",
    ),
    "time": (
        "time",
        "(test|total|prog|program|elapsed|run|cumulative|experiment)time|timeelapsed|programduration"
        "|progzeit|programmdauer|总时间|测试时间",
        "time|zeit|temps|tiempo|elapsed|时间",
        "t|(relative|rel|corrected)time|duration",
    ),
    "step_time": ("time", "steptime|stepduration|tstep|schrittzeit|schrittdauer|工步时间"),
    "date": (
        "time",
        "unixtime|unixtimestamp|epoch|epochtime",
        "datetime(isostring)?|dateandtime|timestamp|(absolute|abs|real|dpt|system)time|zeitstempel|绝对时间",
        "date|datum",
    ),
    "voltage": (
        "voltage",
        f"{_OF_CELL}(voltage|potential){_MEASURED}|ecell|ucell|vcell|spannung|tension|电压",
        "m?volts?|vol|ewe|vf|[uve](dc|batt?|meas|t)?",
        "(dc)?bias",
    ),
    "current": (
        "current",
        f"{_OF_CELL}current{_MEASURED}|strom|courant|电流",
        "m?amps?|amperes?|curr?|i(dc|batt?|cell|meas|we)?",
    ),
    "temperature": (
        "temperature",
        "(cell|batt?|battery|surface)(temperature|temp)(t?1)?|(temperature|temp)(cell|batt?|battery|measured)",
        r"(aux)?(temperature|temperatur|temp|温度)(t?\d*)|logtemp\d*|t1|tcell",
        "(ambient|chamber|environment|env)(temperature|temp|t)|tenv|tamb",
    ),
    "soc": ("soc", "soc|stateofcharge"),
    "cycle": (
        "count",
        f"(cycle|cyc){_NUMBER}|cycles?|cyclec|zyklus|循环号?|循环序号",
        "cyc|totalcycles?|ncycles?",
    ),
    "step": (
        "count",
        "step(count|number)|工步序号",
        f"steps?{_NUMBER}?|schritt|工步号",
        "ns|line",
    ),
    "state": (
        "count",
        "step(type|name|mode)|工步类型|工步状态",
        "status|state|md|command|zustand|状态",
        "mode|type|kind|direction",
    ),
    "sweep": (
        "count",
        f"(spectrum|sweep|scan){_NUMBER}?",
        "(cell|battery|sample|measure|measurement)(id|name)|cell|battery|label|name|file(name)?",
    ),
    "flags": ("count", "flags"),
    "charge_capacity": (
        "capacity",
        f"{_IN}{_CAPACITY}|r?{_CAPACITY}{_IN}|qc|充电容量",
        f"(cycle|step){_IN}capacity",
    ),
    "discharge_capacity": (
        "capacity",
        f"{_OUT}{_CAPACITY}|r?{_CAPACITY}{_OUT}|qd|放电容量",
        f"(cycle|step){_OUT}capacity",
    ),
    "capacity": ("capacity", "ahaccu|netcapacity|qqo", f"{_CAPACITY}|m?amphr|容量"),
    "charge_energy": ("energy", f"{_IN}{_ENERGY}|{_ENERGY}{_IN}"),
    "discharge_energy": ("energy", f"{_OUT}{_ENERGY}|{_ENERGY}{_OUT}"),
}
QUANTITIES = {role: names[0] for role, names in _ROLES.items()}

# Names that mean a role only beside a unit of its quantity: Gamry's "Im" in A is a current.
_WITH_UNIT = {
    "im": "current",
    "t": "temperature",
    "test": "time",
    "step": "step_time",
    "charge": "charge_capacity",
    "discharge": "discharge_capacity",
    "energy": "discharge_energy",
}
_WITHOUT_UNIT = {"discharge": "cycle"}
_ANGULAR = "omega|ω|angular.*"
# Names that carry their unit.
_IMPLIED_UNITS = {
    _ANGULAR: "rad/s",
    "volts?": "V",
    "mvolts?": "mV",
    "amps?|amperes?": "A",
    "mamps?": "mA",
    "ah.*|.*ah|amphr": "Ah",
    "mamphr": "mAh",
}
_MARKS = str.maketrans(dict.fromkeys("’‘′`", "'") | dict.fromkeys('"”', "''") | dict.fromkeys("−–—‐", "-"))
# A spreadsheet puts ' or = before a leading minus.
_NEGATED = re.compile(r"^['=]?\(?-(1\s*\*)?|\(?(neg(ative|ated)?|minus)\)?|(?<=\()-(?=z)|[*x×]\s*\(?-1\)?$")
# What a spreadsheet makes of a header that starts with a minus, in several languages
_BROKEN_FORMULA = re.compile(r"#(NAME|NOM|NOME|NAAM|¿NOMBRE)\?")
_JOINED_UNITS = "(?:m|[Mm]illi)?(?:Ah|A|V|Ohms?|Ω)|k?Hz|S|Sec|Seconds|Minutes|Hours|Deg|Rad"
_LAST_RANK = 9


@dataclass(frozen=True)
class Heading:
    role: str
    unit: str = ""  # as written; may be one that we do not know
    negated: bool = False
    rank: int = 0  # of two columns with one role, the lower is read


@lru_cache(maxsize=4096)
def heading(header: str, unit_below: str = "") -> Heading | None:
    """Read a header, with the text under it in a row of units. None for a column of no use to us."""
    text, below = tidy(header), tidy(unit_below).strip("[]() ")
    if _BROKEN_FORMULA.fullmatch(header.strip()):
        return Heading("imag", below, negated=True, rank=_LAST_RANK)
    text = re.sub(r"(?<=\D)\.\d+$", "", text)  # pandas numbers a header that comes again
    doubtful = None
    for name, unit, marked in _splits(text):
        for found in chain(_meanings(name, unit or below), _said_twice(name, unit or below)):
            if not found.unit or conversion(found.unit, QUANTITIES[found.role]):
                return found
            if (marked or conversion(found.unit.lower(), QUANTITIES[found.role])) and doubtful is None:
                doubtful = Heading(found.role, found.unit, found.negated, found.rank + _LAST_RANK)
    return doubtful


def tagged_heading(header: str) -> tuple[str, Heading] | None:
    """A spectrum's header with a word that tells it from its neighbours', as in "Zre_25C": both parts."""
    for word in re.finditer(r"(?:(?:cell|soc|cycle)[ _])?[^\s_()\[\]/]*\d[^\s_()\[\]/]*", header, re.I):
        found = heading((header[: word.start()] + header[word.end() :]).replace("()", "").strip(" _"))
        if found and QUANTITIES[found.role] in ("frequency", "impedance", "phase"):
            return word[0], found
    return None


def tidy(text: str) -> str:
    with suppress(UnicodeError):
        text = text.encode("cp1252").decode("utf-8")  # UTF-8 that was once opened as a code page
    text = unicodedata.normalize("NFKC", text.replace("´", "'").replace("º", "°")).translate(_MARKS)
    return " ".join(text.lstrip("#~%\ufeff ").split()) if len(text) > 1 else text


def _splits(text: str) -> Iterator[tuple[str, str, bool]]:
    """Each way to read `text` as a name and a unit, and whether punctuation marks the unit as one."""
    yield text, "", True
    if bracketed := re.fullmatch(r"(.+?)[\s/_]*[(\[]([^()\[\]]*)[)\]][\s_]*\d*", text):
        yield bracketed[1], bracketed[2].strip(), True
        if worded := re.fullmatch(r"(.+)\s(degrees|radians)", bracketed[1], re.IGNORECASE):
            yield worded[1], worded[2], True
    for mark in re.finditer(r"\s*[/#,]\s*|[\s_]in[\s_]|[\s_.-]", text):
        yield text[: mark.start()], text[mark.end() :], mark[0].strip() in ("/", "#", ",")
    if joined := re.fullmatch(rf"(.+?[a-z'|)])({_JOINED_UNITS})", text):
        yield joined[1], joined[2], False


def _said_twice(name: str, unit: str) -> Iterator[Heading]:
    """A name with its symbol, such as "Frequency f" or "Z' (real)"."""
    if re.search(r"\d", name):  # Z1 and Z2 may be two cells
        return
    for space in re.finditer(" ", name):
        for first in _meanings(name[: space.start()], unit):
            for second in _meanings(name[space.end() :], unit):
                if first.role == second.role and QUANTITIES[first.role] != "count":
                    rank = max(first.rank, second.rank)
                    yield Heading(
                        first.role, first.unit or second.unit, first.negated or second.negated, rank
                    )


def _meanings(name: str, unit: str) -> Iterator[Heading]:
    second_best = name == "T" or name.startswith("<")  # beside t; an average beside the value itself
    name, negations = _NEGATED.subn("", name.casefold().strip())
    name = re.sub(r"[\s_.()\[\]<>{}$:-]", "", name)
    unit = "" if unit.strip("-:").upper() in ("", "EIS") else unit
    if re.fullmatch(_ANGULAR, name) and unit in ("1/s", "s-1", "s^-1"):
        unit = "rad/s"
    for role, (_, *patterns) in _ROLES.items():
        if negations and role not in ("imag", "phase", "current"):
            continue
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, name):
                implied = (to for names, to in _IMPLIED_UNITS.items() if re.fullmatch(names, name))
                yield Heading(role, unit or next(implied, ""), bool(negations), rank + second_best)
                break
    special = (_WITH_UNIT if unit else _WITHOUT_UNIT).get(name)
    if special and (not unit or conversion(unit, QUANTITIES[special])):
        yield Heading(special, unit, rank=3)
