"""The HTTP side: routes, headers, and who may ask."""

import hashlib
import ipaddress
import time
from collections.abc import Awaitable, Callable, Collection
from fnmatch import fnmatchcase
from typing import Any, Protocol

from aiohttp import web

from stream_app import assets
from stream_app.settings import Settings
from stream_app.web import road_views, views
from stream_app.web.api import PublicApi, RequestError, json_response
from stream_app.web.network import LONGEST_TRAIL, Network
from stream_app.web.options import PageOptions
from stream_app.web.survey import Survey, Surveyor

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_PAGE = "stream_app.web"
_PAGE_SCRIPTS = (
    "units", "lists", "parts", "feed", "diagram", "road", "map", "sensor", "notices", "main",
)  # fmt: skip
_LONGEST_SEARCH = 256
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'{tiles}; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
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


class _PageApi:
    """The health check, and the one request that the page repeats for all that it shows."""

    def __init__(
        self, network: Network, link: Link, settings: Settings, options: PageOptions
    ) -> None:
        self._network, self._link, self._settings, self._options = network, link, settings, options
        self._surveyor = Surveyor(network)

    def survey(self) -> Survey:
        return self._surveyor.survey(time.time())

    def status(self) -> str:
        if not self._link.connected:
            return "no_broker"
        return self.survey().freshness if self._link.loaded else "loading"

    async def health(self, request: web.Request) -> web.Response:
        """Always 200: without a broker the page still serves, and says so."""
        return json_response({"status": self.status()})

    async def page(self, request: web.Request) -> web.Response:
        network, now_s, query, survey = self._network, time.time(), request.query, self.survey()
        search, offset = query.get("search", "")[:_LONGEST_SEARCH], _whole(request, "offset", 0)
        answer = views.overview(network, survey, search, offset, now_s)
        sensor = query.get("sensor") or _first_id(answer["sensors"])
        road = query.get("road") or _first_id(answer["roads"])
        return json_response(
            answer
            | {
                "status": self.status(),
                "now_s": now_s,
                "heard_s": network.heard_s,
                "readings_s": network.readings_s,
                "options": self._options,
                "zone": self._settings.timezone,
                "prefix": self._settings.prefix,
                "sensor": views.detail(network, survey, sensor, self._settings),
                "road_ramps": views.road_ramps(network, road, now_s),
                "road": self._road(request, survey, road) if road in network.roads else None,
            }
        )

    def _road(self, request: web.Request, survey: Survey, name: str) -> views.Json | str:
        """A long road's speeds are many, and change only once an interval."""
        past = min(max(_whole(request, "past", 36), 1), LONGEST_TRAIL)
        if request.query.get("have") == road_views.version(self._network, survey, name, past):
            return "unchanged"
        return road_views.detail(self._network, survey, name, past)


def _first_id(rows: list[views.Json]) -> str:
    return str(rows[0]["id"]) if rows else ""


def _whole(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise RequestError(400, f"{name} must be a whole number.")
    return int(text)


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
        raise RequestError(403, f"This page does not answer to that host name. {advice}")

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


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except RequestError as error:
        return json_response({"error": str(error)}, error.status)


def _adding_headers(options: PageOptions) -> Any:
    # Leaflet cancels a tile by pointing it at an empty data: image.
    tiles = f" {options.tile_origin} data:" if options.tiles else ""
    headers = _HEADERS | {"Content-Security-Policy": _POLICY.format(tiles=tiles)}

    async def add(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(headers)

    return add


def create(
    network: Network,
    link: Link,
    settings: Settings,
    options: PageOptions,
    host_names: Collection[str],
) -> web.Application:
    """It answers to addresses and to `host_names`, which may have wildcards."""

    def own(*names: str) -> str:
        return assets.joined(_PAGE, tuple(f"page/{name}" for name in names))

    page = _PageApi(network, link, settings, options)
    api = PublicApi(network, page.survey, page.status, lambda: link.loaded)
    style = assets.joined(assets.__name__, assets.STYLES) + own("leaflet/leaflet.css", "page.css")
    script = assets.joined(assets.__name__, assets.SCRIPTS)
    script += own(*(f"{name}.js" for name in _PAGE_SCRIPTS))
    app = web.Application(middlewares=[_errors_as_json, _only_for(host_names), _compressed])
    app.on_response_prepare.append(_adding_headers(options))
    app.add_routes(
        [
            web.get("/", _file(own("index.html"), "text/html")),
            web.get("/page.css", _file(style, "text/css")),
            web.get("/page.js", _file(script, "text/javascript")),
            web.get("/leaflet.js", _file(own("leaflet/leaflet.js"), "text/javascript")),
            web.get("/icon.svg", _file(own("icon.svg"), "image/svg+xml")),
            web.get("/page.json", page.page),
            web.get("/api/forecast", api.forecast),
            web.get("/api/sensors", api.sensors),
            web.get("/api/roads", api.roads),
            web.get("/api/queues", api.queues),
            web.get("/api/alerts", api.alerts),
            web.get("/healthz", page.health),
        ]
    )
    return app
