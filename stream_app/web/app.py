"""The HTTP side: routes, headers, and who may ask."""

import hashlib
import ipaddress
import time
from collections.abc import Awaitable, Callable, Collection
from fnmatch import fnmatchcase
from typing import Any, Protocol

import msgspec
from aiohttp import web

from stream_app import assets
from stream_app.settings import Settings
from stream_app.web import views
from stream_app.web.network import Network, decode_forecast
from stream_app.web.survey import Surveyor

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_PAGE = "stream_app.web"
_PAGE_SCRIPTS = ("page/lists.js", "page/sensor.js", "page/main.js")
_LONGEST_SEARCH = 256
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Server": "roadcast",
}


class Link(Protocol):
    """How the reading of the topics is going."""

    @property
    def connected(self) -> bool: ...

    @property
    def loaded(self) -> bool: ...


class _Api:
    def __init__(self, network: Network, link: Link, settings: Settings, simulated: bool) -> None:
        self._network, self._link, self._settings = network, link, settings
        self._simulated = simulated
        self._surveyor = Surveyor(network)

    def _status(self) -> str:
        if not self._link.connected:
            return "no_broker"
        return self._surveyor.survey(time.time()).freshness if self._link.loaded else "loading"

    async def health(self, request: web.Request) -> web.Response:
        """Always 200: without a broker the page still serves, and says so."""
        return _json({"status": self._status()})

    async def page(self, request: web.Request) -> web.Response:
        now_s, query = time.time(), request.query
        survey = self._surveyor.survey(now_s)
        search, offset = query.get("search", "")[:_LONGEST_SEARCH], query.get("offset", "0")
        if not (offset.isascii() and offset.isdigit() and len(offset) < 10):
            return _json({"error": "offset must be a whole number."}, 400)
        answer = views.overview(self._network, survey, search, int(offset), now_s)
        name = query.get("sensor") or next((row["id"] for row in answer["sensors"]), "")
        return _json(
            answer
            | {
                "status": self._status(),
                "now_s": now_s,
                "heard_s": self._network.heard_s,
                "simulated": self._simulated,
                "zone": self._settings.timezone,
                "prefix": self._settings.prefix,
                "sensor": views.detail(self._network, survey, name, self._settings),
            }
        )

    async def forecast(self, request: web.Request) -> web.Response:
        if not (name := request.query.get("sensor")):
            return _json({"error": "Name a sensor, URL-encoded: /api/forecast?sensor=A1-12"}, 400)
        if not self._link.loaded:
            # Until then, what is held may not be the latest.
            return _json({"error": "Still reading the forecasts topic. Try again shortly."}, 503)
        sensor = self._network.sensors.get(name)
        if sensor is None or not sensor.forecast:
            return _json({"error": "There is no recent forecast for this sensor."}, 404)
        event = msgspec.structs.asdict(decode_forecast(sensor.forecast))
        return _json(event | {"stale": time.time() > sensor.valid_until_s})


def _json(body: Any, status: int = 200) -> web.Response:
    return web.Response(
        body=msgspec.json.encode(body),  # NaN becomes null
        status=status,
        content_type="application/json",
        headers={"Cache-Control": "no-store"},
    )


def _file(text: str, content_type: str) -> Handler:
    tag = f'"{hashlib.sha256(text.encode()).hexdigest()[:16]}"'
    headers = {"ETag": tag, "Cache-Control": "no-cache"}

    async def serve(request: web.Request) -> web.Response:
        if request.headers.get("If-None-Match") == tag:
            return web.Response(status=304, headers=headers)
        return web.Response(text=text, content_type=content_type, headers=headers)

    return serve


def _only_for(names: Collection[str]) -> Any:
    """Stop DNS rebinding: another site's name, pointed at this machine to read the page."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if _is_address(name) or any(fnmatchcase(name.rstrip("."), n.lower()) for n in names):
            return await handler(request)
        advice = "Use http://localhost, or start `roadcast web` with --allow-host for this name."
        return _json({"error": f"This page does not answer to that host name. {advice}"}, 403)

    return guard


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


@web.middleware
async def _compressed(request: web.Request, handler: Handler) -> web.StreamResponse:
    """The page asks every second, perhaps over a phone's data plan."""
    response = await handler(request)
    if (response.content_length or 0) > 2048:
        response.enable_compression()
    return response


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


def create(
    network: Network,
    link: Link,
    settings: Settings,
    *,
    host_names: Collection[str],
    simulated: bool = False,
) -> web.Application:
    """It answers to addresses and to `host_names`, which may have wildcards."""
    api = _Api(network, link, settings, simulated)
    style = assets.joined(assets.__name__, assets.STYLES) + assets.joined(_PAGE, ("page/page.css",))
    script = assets.joined(assets.__name__, assets.SCRIPTS) + assets.joined(_PAGE, _PAGE_SCRIPTS)
    app = web.Application(middlewares=[_only_for(host_names), _compressed])
    app.on_response_prepare.append(_add_headers)
    app.add_routes(
        [
            web.get("/", _file(assets.joined(_PAGE, ("page/index.html",)), "text/html")),
            web.get("/page.css", _file(style, "text/css")),
            web.get("/page.js", _file(script, "text/javascript")),
            web.get("/icon.svg", _file(assets.joined(_PAGE, ("page/icon.svg",)), "image/svg+xml")),
            web.get("/page.json", api.page),
            web.get("/api/forecast", api.forecast),
            web.get("/healthz", api.health),
        ]
    )
    return app
