"""The demo's view of the road: a screen that updates, or plain lines in a log."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import islice
from zoneinfo import ZoneInfo

from rich.console import Console, ConsoleOptions, RenderResult
from rich.table import Table
from rich.text import Text

from stream_app.events import Alert, Forecast, Metering, Queue, Rejected, TravelTime
from stream_app.settings import Settings
from stream_app.terminal.columns import (
    ahead,
    alert_name,
    band_80,
    condition,
    lead_near,
    local_time,
    minutes,
    printable,
)

Event = Forecast | Alert | Metering | Rejected | TravelTime | Queue

_BARS = "▁▂▃▄▅▆▇█"
_MAX_SPARK = 72
_MAX_LOGGED_SENSORS = 16
_RAMP_LINES = 3
_ALERT_LINES = _ROAD_LINES = 4
_STYLES = {"ok": "green", "warming": "yellow", "fault": "bold red", "alert": "bold red"}


def sparkline(values: Sequence[float], width: int) -> str:
    """The last `width` values, from zero up to the largest of all."""
    top = max(values) or 1
    bars = (_BARS[round(value / top * (len(_BARS) - 1))] for value in values[-width:])
    return "".join(bars).rjust(width)


class Board:
    """The latest of all that `add` is given. Rich draws it; `line` words one event for a log."""

    def __init__(self, settings: Settings, title: str, footer: str) -> None:
        self.title, self.footer = title, footer
        self.forecasts: dict[str, Forecast] = {}
        self.rejected = 0
        self._rejection = ""
        self._settings = settings
        self._flows: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_MAX_SPARK))
        self._open: dict[str, Alert] = {}
        self._resolved: deque[Alert] = deque(maxlen=_ALERT_LINES)
        self._metering: dict[str, Metering] = {}
        self._trips: dict[str, TravelTime] = {}  # by road
        self._queues: dict[str, Queue] = {}  # those that stand, by id
        self._logged: set[str] = set()
        self._logged_advice: tuple[str, float] | None = None

    def add(self, event: Event) -> None:
        if isinstance(event, Forecast):
            self.forecasts[event.sensor_id] = event
            self._flows[event.sensor_id].append(event.observed_veh_h)
        elif isinstance(event, Metering):
            self._metering[event.ramp_id] = event
        elif isinstance(event, Rejected):
            self.rejected += 1
            self._rejection = event.detail
        elif isinstance(event, TravelTime):
            self._trips[event.road] = event
        elif isinstance(event, Queue):
            self._queues[event.id] = event
            if event.state == "resolved":
                del self._queues[event.id]
        elif event.state == "open":
            self._open[event.id] = event
        else:
            self._open.pop(event.id, None)
            self._resolved.appendleft(event)

    def line(self, event: Event) -> str | None:
        """An event in words; None for more forecasts or rates than a reader can follow."""
        if isinstance(event, Rejected):
            return printable(f"A reading was rejected as {event.reason}: {event.detail}")
        if isinstance(event, Metering):
            issued_at = event.issued_at or event.valid_until
            advice = event.mode, issued_at.timestamp() // self._settings.interval_s
            if advice == self._logged_advice:
                return None
            self._logged_advice = advice
            when = local_time(issued_at, self._settings.timezone)
            return printable(f"{when} {event.ramp_id}: {_ramp(event)}")
        if isinstance(event, TravelTime | Queue):
            end = event.origin + timedelta(seconds=event.interval_s)
            when = local_time(end, self._settings.timezone)
            if isinstance(event, Queue):
                return printable(f"{when} {event.road}: queue {event.state}, {_queue(event)}")
            followed = event.road in islice(self._trips, _ROAD_LINES)
            return printable(f"{when} {event.road}: {_trip(event)}") if followed else None
        zone = self._settings.for_sensor(event.sensor_id).timezone
        if isinstance(event, Alert):
            when = local_time(event.resolved_at or event.opened_at, zone)
            what = f"alert {event.state}, {alert_name(event)}. {event.message}"
        elif event.sensor_id in self._logged or len(self._logged) < _MAX_LOGGED_SENSORS:
            self._logged.add(event.sensor_id)
            when, lead = local_time(event.origin, zone), lead_near(event, 900)
            what = (
                f"{event.observed_veh_h:.0f} veh/h, forecast {event.flow_veh_h[lead]:.0f} at "
                f"{ahead(event, lead)} (80% band {band_80(event, lead)}), {condition(event)}"
            )
        else:
            return None
        return printable(f"{when} {event.sensor_id}: {what}")

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if not self.forecasts:
            yield from self._notes()
            yield Text(f"No forecasts yet. {self.footer}")
            return
        newest = max(self.forecasts.values(), key=lambda event: event.origin)
        zone = self._settings.for_sensor(newest.sensor_id).timezone
        clock = f"{newest.origin.astimezone(ZoneInfo(zone)):%a %Y-%m-%d %H:%M} {zone}"
        yield _one_line(Text.assemble((self.title, "bold"), "  ", (clock, "bold cyan")))

        yield from map(_one_line, roads := self._road_lines())

        below = [*self._notes(), *self._alert_lines(), Text(self.footer, "bold")]
        room = max(console.height - len(roads) - len(below) - 3, 2)
        troubled = {alert.sensor_id for alert in self._open.values()}
        names = sorted(self.forecasts)
        if len(names) > room:
            names = sorted(names, key=lambda name: name not in troubled)[: room - 1]
            below.insert(0, Text(f"and {len(self.forecasts) - len(names):,} more sensors", "dim"))
        yield self._table(names, troubled, options.max_width)
        yield Text()
        yield from map(_one_line, below)

    def _table(self, names: list[str], troubled: set[str], width: int) -> Table:
        first = self.forecasts[names[0]]
        name_width = min(max(len("sensor"), *(len(printable(name)) for name in names)), 24)
        spark_width = min(max(width - name_width - 54, 4), _MAX_SPARK)
        table = Table(box=None, pad_edge=False, padding=(0, 1))
        table.add_column("sensor", no_wrap=True, max_width=name_width)
        table.add_column("recent flow", no_wrap=True, style="blue", max_width=spark_width)
        soon, late = ahead(first, lead_near(first, 900)), ahead(first, len(first.flow_veh_h) - 1)
        for heading in ("veh/h", "km/h", soon, "80% band", late):
            table.add_column(heading, justify="right", no_wrap=True)
        table.add_column("state", no_wrap=True, min_width=7)
        for name in names:
            event = self.forecasts[name]
            lead, speed = lead_near(event, 900), event.speed_km_h
            state = "alert" if name in troubled and event.sensor_ok else condition(event)
            table.add_row(
                Text(printable(name)),
                sparkline(list(self._flows[name]), spark_width),
                f"{event.observed_veh_h:.0f}",
                "" if speed is None else f"{speed:.0f}",
                Text(f"{event.flow_veh_h[lead]:.0f}", "bold"),
                Text(band_80(event, lead).rjust(9), "dim"),
                f"{event.flow_veh_h[-1]:.0f}",
                Text(state, _STYLES[state]),
            )
        return table

    def _road_lines(self) -> list[Text]:
        """Roads with a queue first, each with its worst."""
        worst = {q.road: q for q in sorted(self._queues.values(), key=lambda q: q.delay_s)}
        lines = []
        for road in sorted(self._trips, key=lambda name: (name not in worst, name))[:_ROAD_LINES]:
            line = Text.assemble((printable(road), "bold"), f": {_trip(self._trips[road])}")
            if road in worst:
                line.append(f"; queue of {_queue(worst[road])}", "bold red")
            lines.append(line)
        return lines

    def _notes(self) -> Iterator[Text]:
        for event in list(self._metering.values())[:_RAMP_LINES]:
            yield Text(printable(f"{event.ramp_id}: {_ramp(event)}"), "magenta")
        if self.rejected:
            note = f"{self.rejected:,} readings rejected. The last: {self._rejection}"
            yield Text(printable(note), "yellow")

    def _alert_lines(self) -> list[Text]:
        lines = []
        for alert in [*reversed(self._open.values()), *self._resolved][:_ALERT_LINES]:
            zone = self._settings.for_sensor(alert.sensor_id).timezone
            when = local_time(alert.resolved_at or alert.opened_at, zone)[-5:]
            text = f"{when} {alert.state} {alert.sensor_id}: {alert.message}"
            lines.append(Text(printable(text), "red" if alert.state == "open" else "dim"))
        lines = lines or [Text("No alerts.", "dim")]
        return lines + [Text()] * (_ALERT_LINES - len(lines))


def _ramp(event: Metering) -> str:
    return f"{event.mode}, {event.rate_veh_h:.0f} veh/h. {event.reason}"


def _trip(event: TravelTime) -> str:
    if not event.travel_time_s:
        return "seems closed" if event.closed_sensor_ids else "no travel time"
    usual = f" (usual {minutes(event.usual_s[0])})" if event.usual_s else ""
    return f"{minutes(event.travel_time_s[0])} min{usual}"


def _queue(event: Queue) -> str:
    length_km = abs(event.head_km - event.tail_km)
    return f"{length_km:.1f} km, +{minutes(event.delay_s)} min{', unusual' * event.unusual}"


def _one_line(text: Text) -> Text:
    text.no_wrap, text.overflow = True, "ellipsis"
    return text
