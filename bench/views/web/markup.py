"""HTML in which text stays text: whatever is not Html is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

from bench.storage.layout import storable

GENERATOR = '<meta name="generator" content="cellbench">'
_MOST_NOTES_OPEN = 5
_MOST_NOTES = 200


class Html(str):
    """Markup that is safe as it stands."""


NOTHING = Html()


def join(parts: Iterable[object]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(storable(str(part))) for part in parts))


def tag(name: str, *children: object, **attributes: object) -> Html:
    """`name` may carry classes, as in "div.card.wide". In an attribute's name, _ stands for -."""
    element, *classes = name.split(".")
    pairs = ({"class": " ".join(classes)} if classes else {}) | attributes
    written = "".join(
        f' {key.replace("_", "-")}="{escape(storable(str(value)))}"' for key, value in pairs.items()
    )
    return Html(f"<{element}{written}>{join(children)}</{element}>")


def section(title: str, *blocks: Html) -> Html:
    """Nothing, unless there is something to put in it."""
    return tag("section", tag("h2", title), tag("div.blocks", *blocks)) if any(blocks) else NOTHING


def table(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    body = [tag("tr", *(tag("td", cell) for cell in row)) for row in rows]
    head = tag("thead", tag("tr", *(tag("th", cell) for cell in heading))) if heading else NOTHING
    return tag("div.table", tag("table", head, tag("tbody", *body))) if body else NOTHING


def folded(title: str, content: Html, *, opened: bool = False) -> Html:
    attributes = {"open": ""} if opened else {}
    return tag("details", tag("summary", title), content, **attributes) if content else NOTHING


def notes(title: str, sentences: Sequence[str], tone: str = "warning") -> Html:
    """A box. `tone` is warning, bad or plain."""
    if not sentences:
        return NOTHING
    items = [tag("li", sentence) for sentence in sentences[:_MOST_NOTES]]
    if len(sentences) > _MOST_NOTES:
        items.append(tag("li", f"The other {len(sentences) - _MOST_NOTES:,} are not shown."))
    rest = tag("ul", *items[_MOST_NOTES_OPEN:]) if items[_MOST_NOTES_OPEN:] else NOTHING
    more = folded(f"{len(sentences) - _MOST_NOTES_OPEN:,} more", rest)
    return tag(f"div.notes.{tone}", tag("h3", title), tag("ul", *items[:_MOST_NOTES_OPEN]), more)


def asset(name: str) -> str:
    if name == "plotly.js":
        from plotly.offline import get_plotlyjs

        return get_plotlyjs()
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def document(title: str, policy: str, body: Html, scripts: Html) -> str:
    """A whole page. `policy` is what its content security policy allows beyond styles and images."""
    policy = f"default-src 'none'; style-src 'unsafe-inline'; img-src data: blob:; {policy}"
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{GENERATOR}\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{asset('page.css')}</style></head>\n"
        f"<body>{body}\n{scripts}</body></html>\n"
    )
