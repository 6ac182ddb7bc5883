"""A run at a glance, for the live page. A run that has died must not look like one that is resting."""

import contextlib
import math
from dataclasses import dataclass
from datetime import datetime

from bench.storage.reading import Run
from bench.views.web.markup import NOTHING, Html, join, tag
from bench.views.web.overview import badges, tone_of
from bench.views.web.units import PERCENT, counted, duration

# A controller makes its journal durable each second, except while it waits for an instrument.
_SILENT_AFTER = 30.0


@dataclass(frozen=True)
class Card:
    file: str
    status: str
    content: Html
    simulated: bool = False
    last_sample: float | None = None  # Unix time
    last_commit: float | None = None

    def state(self, now: float) -> str:
        silent = self.last_commit is not None and now - self.last_commit > _SILENT_AFTER
        return "not responding" if silent and self.status in ("running", "paused") else self.status

    def html(self, now: float, link: str = "") -> Html:
        state = self.state(now)
        age = NOTHING
        if self.last_sample is not None:
            age = tag("p.age", f"Last sample {duration(round(max(0.0, now - self.last_sample)))} ago")
        classes = f"run.{tone_of(state)}{'' if state == 'running' else '.old'}"
        title = tag("h3", tag("span", self.file), badges(state, self.simulated))
        if link:
            return tag(f"a.{classes}", title, self.content, age, href=link)
        return tag(f"div.{classes}", title, self.content, age)


def unreadable_card(file: str, problem: str) -> Card:
    return Card(file, "unreadable", tag("p", problem))


def card_of(run: Run) -> Card:
    names = " · ".join(dict.fromkeys(filter(None, [run.header.name, run.header.cell.get("name")])))
    event = tag("small", f"Last event: {run.events[-1].message[:300]}") if run.events else NOTHING
    content = join([tag("small", names), _readings(run), _step(run), _progress(run), event])
    commit = run.progress.updated if run.progress else None
    return Card(run.path.name, run.status, content, run.header.simulated, _last_sample(run), commit)


def _readings(run: Run) -> Html:
    if not run.samples:
        return tag("p", counted(len(run.spectra), "spectrum", "spectra") if run.spectra else "No samples.")
    latest = run.samples[-1:]
    volts, amperes, degrees, soc = (latest[name][0] for name in ("voltage", "current", "temperature", "soc"))
    readings = (
        (volts, f"{volts:.4f} V"),
        (amperes, f"{amperes:+.3f} A" if abs(amperes) >= 0.1 else f"{amperes * 1e3:+.2f} mA"),
        (degrees, f"{degrees:.1f} °C"),
        (soc, f"{100 * soc:.0f} % SOC"),
    )
    return tag(
        "div.readings",
        *(tag("span", text.replace("-", "−")) for value, text in readings if math.isfinite(value)),
    )


def _step(run: Run) -> Html:
    if not run.steps or run.status == "completed":
        return NOTHING
    step = run.steps[-1]
    what = run.progress.description if run.progress else step.settings.get("description", step.kind)
    return tag("p", f"Step {step.index}{f', cycle {step.cycle}' if step.cycle else ''}: {what}")


def _progress(run: Run) -> Html:
    if not run.progress or run.status == "completed":
        return NOTHING
    done = PERCENT.text(round(run.progress.fraction, 2))
    left = tag("small", f"{done} done, about {duration(run.progress.seconds_left)} of bench time left")
    return tag("div", tag("div.bar", tag("i", style=f"width:{run.progress.fraction:.1%}")), left)


def _last_sample(run: Run) -> float | None:
    """A virtual clock runs ahead of the real one, but no sample is later than the run's last write."""
    if not run.samples or run.header.sources:
        return None
    moments = [run.progress.updated] if run.progress else []
    with contextlib.suppress(ValueError):
        moments.append(datetime.fromisoformat(run.header.start_time).timestamp() + run.samples[-1:].time[0])
        if not run.progress and run.events:
            moments.append(datetime.fromisoformat(run.events[-1].utc).timestamp())
    return min(moments, default=None)
