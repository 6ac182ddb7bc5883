"""The live page's server. It only reads, and only the runs in one folder."""

import contextlib
import hashlib
import ipaddress
import socket
from collections.abc import Callable, Collection
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from bench.errors import InputError
from bench.storage.files import locate
from bench.views.web.folder import PARTS, Folder
from bench.views.web.markup import Html, asset, document, join, notes, tag

DEFAULT_PORT = 8750
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}
_GONE = "There is no such run in this folder."


def make_app(path: Path, names: Collection[str] = ()) -> ASGIApp:
    """`names` are those, beside localhost and numeric addresses, by which the server may be reached."""
    folder = Folder(locate(path))

    def index(request: Request) -> Response:
        title = tag("header", tag("h1", folder.path.name or str(folder.path)))
        return _page(f"cellbench: {folder.path.name}", [title, tag("div", data_follow="cards")], ["page.js"])

    def run(request: Request) -> Response:
        found = folder.runs().get(request.query_params.get("name", ""))
        if found is None:
            return PlainTextResponse(_GONE, 404, _HEADERS)
        parts = [tag("div", data_follow=f"part/{part}?{request.url.query}") for part in PARTS]
        return _page(
            found.name, [tag("nav", tag("a", "← All runs", href=".")), *parts], ["plotly.js", "page.js"]
        )

    def part(request: Request) -> Response:
        found, name = folder.runs().get(request.query_params.get("name", "")), request.path_params["part"]
        if name not in PARTS:
            return PlainTextResponse("Not Found", 404, _HEADERS)
        if found is None:
            return _fragment(request, notes("Gone", [_GONE] if name == "card" else [], "bad"))
        return _fragment(request, folder.part(found, name))

    routes = [
        Route("/", index),
        Route("/cards", lambda request: _fragment(request, folder.index())),
        Route("/run", run),
        Route("/part/{part}", part),
        Route("/page.js", lambda request: Response(asset("page.js"), 200, _HEADERS, "text/javascript")),
        Route(
            "/plotly.js",
            lambda request: Response(
                asset("plotly.js"), 200, {"Cache-Control": "max-age=3600"}, "text/javascript"
            ),
        ),
    ]
    return _only_for(Starlette(routes=routes), {"localhost", *(name.lower() for name in names)})


def _page(title: str, blocks: list[Html], scripts: list[str]) -> Response:
    offline = tag("div", "No answer from cellbench watch. This page is out of date.", id="offline", hidden="")
    sources = join(tag("script", src=name) for name in scripts)
    page = document(
        title, "script-src 'self'; connect-src 'self'", join([offline, tag("main", *blocks)]), sources
    )
    return HTMLResponse(page, headers=_HEADERS)


def _fragment(request: Request, html: Html) -> Response:
    version = hashlib.sha256(html.encode()).hexdigest()
    if request.headers.get("X-Shown") == version:
        return Response(status_code=204, headers=_HEADERS)
    return HTMLResponse(html, headers=_HEADERS | {"X-Version": version})


def _only_for(app: ASGIApp, names: set[str]) -> ASGIApp:
    """Another site can point a name of its own at this machine, and so read the page through a browser."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        host = dict(scope["headers"]).get(b"host", b"").decode("latin-1").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        address = _address(name)
        if name in names or (address and (address.is_loopback or len(names) > 1)):
            await app(scope, receive, send)
        else:
            refusal = "This server does not go by that name. Start it with --allow-host NAME to add one."
            await PlainTextResponse(refusal, 400)(scope, receive, send)

    return guarded


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(name)
    return None


def serve(
    folder: Path, host: str, port: int | None, names: Collection[str], announce: Callable[[str], None]
) -> None:
    """Until interrupted. Without a port, the default one is used, or any if that is taken."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds the runs.")
    with _listen(host, port) as listener:
        bound, port = listener.getsockname()[:2]
        address = ipaddress.ip_address(bound)
        if not address.is_loopback:
            names = {*names, host, socket.gethostname(), f"{socket.gethostname()}.local"}
        shown = (
            socket.gethostname()
            if address.is_unspecified
            else f"[{bound}]"
            if address.version == 6
            else bound
        )
        config = uvicorn.Config(
            make_app(folder, names),
            log_level="warning",
            lifespan="off",
            ws="none",
            timeout_graceful_shutdown=2,
        )
        announce(f"Watching {folder} at http://{shown}:{port}/ (Ctrl-C ends it)")
        if not address.is_loopback:
            announce("There is no password: all who can reach this address can see the runs.")
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError):
            return socket.create_server((host, DEFAULT_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot listen on {host}: {error}. Choose another --host or --port.") from error
