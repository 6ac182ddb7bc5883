"""All of a run's warnings, in a list that is short enough to be read."""

import re
from collections.abc import Iterator

from bench.views.web.subject import Subject
from bench.views.web.units import duration

_WARNING_EVENTS = ("unsafe", "warning", "gap", "link", "watchdog")
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.,e+-]*")
_MOST_PLACES = 6
_FEW_CYCLES = 5


def warnings_of(subject: Subject) -> list[str]:
    """Sentences that differ only in their numbers are told once, with the places that they are about."""
    kinds: dict[str, dict[str, str]] = {}
    for place, sentence in _placed_warnings(subject):
        kinds.setdefault(_NUMBER.sub("", sentence), {}).setdefault(place or sentence, sentence)
    told = []
    for sentences in kinds.values():
        (place, sentence), *others = sentences.items()
        text = sentence if place == sentence else f"{place[0].upper()}{place[1:]}: {sentence}"
        told.append(text.rstrip(".") + "." + _likewise([where for where, _ in others]))
    return told


def _likewise(places: list[str]) -> str:
    if not places:
        return ""
    shared = places[0].rpartition(" ")[0] + " "
    named = [places[0], *(place.removeprefix(shared) for place in places[1:_MOST_PLACES])]
    more = f" and {len(places) - _MOST_PLACES:,} more" if len(places) > _MOST_PLACES else ""
    return f" Likewise {', '.join(named)}{more}."


def _placed_warnings(subject: Subject) -> Iterator[tuple[str, str]]:
    for event in subject.run.events if subject.run else ():
        # A spectrum's own warnings come with its entry, below.
        if event.kind in _WARNING_EVENTS and not event.message.startswith("Spectrum "):
            yield f"at {duration(event.time)}" if event.time >= 0 else "", event.message
    if error := subject.summary.get("error"):
        yield "", error
    for failure in subject.part("failures"):
        if failure["estimator"] != "fit":
            places = [f"{key} {failure[key]}" for key in ("spectrum", "step") if failure[key] >= 0]
            yield "".join(places[:1]), f"{failure['estimator']} found nothing: {failure['error']}"
    # That a few cycles allow no projection is said under their plot, and is no cause for alarm.
    parts = [("aging", subject.summary.get("aging"))] if len(subject.part("cycles")) > _FEW_CYCLES else []
    parts += [
        (f"OCV at step {each['step']}", each) for each in subject.part("ocv") + subject.part("resistances")
    ]
    for entry in subject.part("spectra"):
        place = f"spectrum {entry['spectrum']}"
        parts += [(place, part) for part in (entry, *entry["other_fits"], entry["kk"], entry["drt"])]
        if not entry["usable"]:
            yield place, "not usable, so not drawn beside good spectra"
    parts += [(f"cycle {entry['cycle']}", entry) for entry in subject.part("cycles")]
    for step in subject.part("steps"):
        parts += [(f"step {step['step']}", part) for part in step.values() if isinstance(part, dict)]
    for place, part in parts:
        yield from ((place, sentence) for sentence in (part or {}).get("warnings", ()))
