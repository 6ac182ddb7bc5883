"""Plotly figures in one style. Plain dictionaries are far quicker to build than its objects."""

import json
import math
from collections.abc import Sequence
from html import escape
from typing import Any, TypeVar

import numpy as np

from bench.views.web.markup import NOTHING, Html, tag
from bench.views.web.units import finite, floats

T = TypeVar("T")

# Told apart also with the common kinds of colour blindness.
COLOURS = ("#0b6bb5", "#d55e00", "#009e73", "#b45fa0", "#d99a00", "#45a9dd", "#6b4fbb", "#7a5c3e", "#5b6670")
INK = "#1c2530"
GREY = "#7b8794"
# Viridis, short of its yellow, which is lost on white.
_SCALE = ("#440154", "#453581", "#34618d", "#24878e", "#25ab82", "#5cbf52", "#b0c41c")
_FRAME = "#9aa5b1"
_GAP_BETWEEN_PANELS = 18  # pixels
_AXIS: dict[str, Any] = {
    "ticks": "outside",
    "ticklen": 4,
    "tickcolor": _FRAME,
    "gridcolor": "#edf0f3",
    "zerolinecolor": "#cbd2d9",
    "automargin": True,
    "exponentformat": "power",
    "hoverformat": ".5~g",
}


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def shade(value: float | None, low: float, high: float) -> str:
    """The colour of `value` on the scale that `Plot.colour_bar` shows."""
    if value is None or not math.isfinite(value):
        return GREY
    stops = np.linspace(0, 1, len(_SCALE))
    channels = np.array([list(bytes.fromhex(each[1:])) for each in _SCALE]).T
    share = (value - low) / (high - low) if high > low else 0.0
    return "#" + bytes(round(np.interp(share, stops, channel)) for channel in channels).hex()


def spread(items: Sequence[T], most: int) -> list[T]:
    """At most `most`, evenly spaced, with the first and the last."""
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, min(most, len(items)))]


def plain(text: str) -> str:
    """Plotly reads tags in its texts."""
    return escape(text, quote=False)


def numbers(values: Any, figures: int = 6) -> list[float | None]:
    return [float(f"{each:.{figures}g}") if math.isfinite(each) else None for each in floats(values).tolist()]


class Plot:
    """Panels, one for each of `y_titles`, stacked over one x axis. `size` is small, half or wide."""

    def __init__(
        self,
        title: str,
        x_title: str,
        *y_titles: str,
        size: str = "half",
        height: int = 380,
        shares: Sequence[float] = (),
        caption: str = "",
    ) -> None:
        self.title, self.caption, self._size, self._height = title, caption, size, height
        self.traces: list[dict[str, Any]] = []
        self.x_axis: dict[str, Any] = _AXIS | {
            "title": _title(x_title),
            "anchor": _panel(len(y_titles) - 1),
            "zeroline": False,
        }
        domains = _domains(shares or [1] * len(y_titles), _GAP_BETWEEN_PANELS / height)
        self.y_axes: list[dict[str, Any]] = [
            _AXIS | {"title": _title(y), "domain": d} for y, d in zip(y_titles, domains, strict=True)
        ]
        frame = {
            "type": "rect",
            "xref": "paper",
            "yref": "paper",
            "x0": 0,
            "x1": 1,
            "line": {"color": _FRAME, "width": 1},
        }
        self.shapes = [frame | {"y0": low, "y1": high} for low, high in domains]
        self.annotations: list[dict[str, Any]] = []
        self._named: set[str] = set()

    def log_x(self, *values: Any) -> None:
        self.x_axis |= _log_axis(values)

    def log_y(self, *values: Any, panel: int = 0) -> None:
        self.y_axes[panel] |= _log_axis(values)

    def span_at_least(self, span: float, values: Any, panel: int = 0) -> None:
        """Keeps noise from looking like a trend."""
        known = finite(values)
        if known.size and np.ptp(known) < span:
            middle = float(known.min() + known.max()) / 2
            self.y_axes[panel]["autorangeoptions"] = {"include": [middle - span / 2, middle + span / 2]}

    def equal_axes(self) -> None:
        self.y_axes[0] |= {"scaleanchor": "x", "scaleratio": 1, "constraintoward": "bottom"}
        # Margins that follow the ticks would change the range, and so the ticks, without end.
        self.x_axis["automargin"] = self.y_axes[0]["automargin"] = False

    def line(
        self, x: Any, y: Any, ink: str, *, dash: str = "solid", width: float = 1.8, **options: Any
    ) -> None:
        self.add(x, y, mode="lines", line={"color": ink, "dash": dash, "width": width}, **options)

    def points(
        self,
        x: Any,
        y: Any,
        ink: str,
        *,
        symbol: str = "circle",
        size: float = 6,
        error: Any = None,
        joined: bool = False,
        **options: Any,
    ) -> None:
        if error is not None:
            # Crowded bars would hide their points.
            tint, cap = (ink, 2.5) if len(error) < 30 else (_faded(ink, 0.35), 0)
            options["error_y"] = {"array": numbers(error), "color": tint, "thickness": 1, "width": cap}
        if joined:
            options["line"] = {"color": ink, "width": 1}
        marker = {"color": ink, "symbol": symbol, "size": size}
        self.add(x, y, mode="lines+markers" if joined else "markers", marker=marker, **options)

    def band(self, x: Any, low: Any, high: Any, ink: str, **options: Any) -> None:
        known = np.isfinite(floats(low) + floats(high))
        x, low, high = (floats(each)[known] for each in (x, low, high))
        outline: dict[str, Any] = {
            "mode": "none",
            "fill": "toself",
            "fillcolor": _faded(ink, 0.15),
            "hoverinfo": "skip",
        }
        self.add(np.r_[x, x[::-1]], np.r_[low, high[::-1]], **outline, **options)

    def add(
        self,
        x: Any,
        y: Any,
        *,
        name: str = "",
        legend: bool = True,
        panel: int = 0,
        labels: Sequence[str] = (),
        **trace: Any,
    ) -> None:
        """Traces of one name share an entry in the legend. `labels` show when a point is hovered over."""
        if labels:
            trace["text"] = [plain(label) for label in labels]
        trace |= {"x": numbers(x, 9 if self._size == "wide" else 6), "y": numbers(y), "yaxis": _panel(panel)}
        in_legend = legend and bool(name) and name not in self._named
        if in_legend:
            self._named.add(name)
        common = {"type": "scatter", "name": plain(name), "legendgroup": plain(name), "showlegend": in_legend}
        self.traces.append(common | trace)

    def level(self, y: float, text: str) -> None:
        """A dotted line across the first panel."""
        line = {"color": GREY, "width": 1, "dash": "dot"}
        self.shapes.append(
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": line}
        )
        place = {"xref": "paper", "x": 0.01, "y": y, "xanchor": "left", "yanchor": "bottom"}
        self.annotations.append(place | {"text": plain(text), "showarrow": False, "font": {"color": GREY}})

    def colour_bar(self, title: str, low: float, high: float) -> None:
        bar = {
            "title": {"text": plain(title), "side": "right", "font": {"size": 13}},
            "thickness": 12,
            "outlinewidth": 0,
            "xpad": 4,
            "ypad": 0,
        }
        scale = [[stop / (len(_SCALE) - 1), each] for stop, each in enumerate(_SCALE)]
        marker = {"color": [low], "cmin": low, "cmax": high, "colorscale": scale, "colorbar": bar}
        self.add([None], [None], mode="markers", marker=marker, hoverinfo="skip")

    def figure(self) -> dict[str, Any]:
        layout = {
            "height": self._height,
            "margin": {"l": 66, "r": 14, "t": 12, "b": 52},
            "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "size": 13, "color": INK},
            "showlegend": len(self._named) > 1,
            "legend": {
                "orientation": "h",
                "x": 0,
                "y": 1.01,
                "yanchor": "bottom",
                "font": {"size": 12},
                "tracegroupgap": 0,
            },
            "hovermode": "closest",
            "hoverlabel": {"namelength": -1},
            "barmode": "overlay",
            "shapes": self.shapes,
            "annotations": self.annotations,
            # A zoom outlasts new data, but not a change of unit.
            "uirevision": " ".join(axis["title"]["text"] for axis in (self.x_axis, *self.y_axes)),
            "xaxis": self.x_axis,
        }
        layout |= {_panel(panel).replace("y", "yaxis"): axis for panel, axis in enumerate(self.y_axes)}
        return {"data": self.traces, "layout": layout}

    def html(self) -> Html:
        """Nothing, if there is nothing to draw."""
        if not any(y is not None for trace in self.traces for y in trace["y"]):
            return NOTHING
        figure = json.dumps(self.figure(), separators=(",", ":"), allow_nan=False)
        drawing = tag("div.plot", data_title=self.title, data_figure=figure, style=f"height:{self._height}px")
        caption = tag("figcaption", self.caption) if self.caption else NOTHING
        return tag(f"figure.{self._size}", tag("h3", self.title), drawing, caption)


def _faded(ink: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(ink[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def _title(text: str) -> dict[str, Any]:
    return {"text": plain(text), "standoff": 8, "font": {"size": 14}}


def _panel(number: int) -> str:
    return f"y{number + 1}" if number else "y"


def _domains(shares: Sequence[float], gap: float) -> list[list[float]]:
    heights = floats(shares) / sum(shares) * (1 - gap * (len(shares) - 1))
    tops = 1 - np.r_[0, np.cumsum(heights + gap)[:-1]]
    return [[max(0.0, float(top - height)), float(top)] for top, height in zip(tops, heights, strict=True)]


def _log_axis(values: Sequence[Any]) -> dict[str, Any]:
    """Labelled at powers of ten, or over a short span also between them."""
    known = finite(*values)
    known = known[known > 0]
    decades = np.ptp(np.log10(known)) if known.size else 0
    if decades > 2.5:
        return {"type": "log", "dtick": 1 + int(decades / 9)}
    return {"type": "log", "minorloglabels": "complete", "tickformat": ",.3~r"} | (
        {"dtick": "D2"} if decades > 0.7 else {}
    )
