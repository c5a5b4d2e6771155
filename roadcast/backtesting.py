"""`roadcast.backtest` and its result."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import cached_property
from io import StringIO
from typing import TYPE_CHECKING, Any

import polars as pl

from roadcast import frames, plots, tables
from roadcast.arguments import as_flag, settings_of
from roadcast.frames import Frame
from roadcast.messages import InputError, as_keywords, progress_if_long, python_errors, warn
from roadcast.tables import SpilledRows
from stream_app.backtest import plan, session, summary
from stream_app.backtest.console import print_tables
from stream_app.backtest.roads import rows as road_rows
from stream_app.backtest.roads import summary as road_summary
from stream_app.backtest.roads.trial import RoadTrial
from stream_app.backtest.roster import Roster, local_s, utc_times
from stream_app.backtest.rows import FLOW_COLUMNS, alert_rows, forecast_rows
from stream_app.backtest.trial import Scored
from stream_app.formats import Dataset
from stream_app.formats.frames import read_frame
from stream_app.pipeline.encode import utc
from stream_app.roads.layout import RoadLayout
from stream_app.roads.plan import RoadPlans
from stream_app.settings import Settings, values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Moment = str | date | datetime
_PLOTTED = timedelta(days=3)


def backtest(
    readings: Frame,
    *,
    model: str | Sequence[str] | None = None,
    score_from: Moment | None = None,
    **keywords: Any,
) -> "BacktestResult":
    """Forecast from each reading in turn, as the service would have, and score the forecasts.

    `model` may be several names, or "all"; the forecasts are then those of the first. Readings
    before `score_from`, a local date or time, only teach. Other keywords are the settings of
    `Model`, such as `timezone` and `roads`, and the column names of `Model.learn`.

    >>> times = pl.datetime_range(datetime(2026, 3, 2), datetime(2026, 3, 3), "15m", eager=True)
    >>> readings = pl.DataFrame({"sensor_id": "A1", "timestamp": times, "count": range(97)})
    >>> result = backtest(readings, model="persistence", horizon="30min")
    >>> result.scores.select("lead_s", "mae_veh_h").rows()
    [(900, 4.0), (1800, 8.0)]
    """
    columns = {name: keywords.pop(name) for name in frames.COLUMNS if name in keywords}
    names = model if model is None or isinstance(model, str) else ",".join(model)
    with python_errors():
        settings, layout = settings_of(keywords | {"model": names})
        start = None if score_from is None else plan.parse_moment(str(score_from), "score_from")
        table = read_frame(frames.readings_of(readings, columns), settings, {})
        result = BacktestResult()
        result._run(table, plan.fitted(settings, table.frame), layout, start)
    result._library = frames.library_of(readings)
    warn(result._warnings)
    return result


class BacktestResult:
    """Owns the tables of one backtest, which `backtest` runs.

    Each is a frame of the readings' library, with times in UTC. Those with a row for each lead
    wait on disk until they are first used.
    """

    _library = "polars"

    def _run(
        self, table: Dataset, settings: Settings, layout: RoadLayout, score_from: datetime | None
    ) -> None:
        self._settings = settings
        self._flows = SpilledRows(FLOW_COLUMNS.to_frame())
        self._speeds = SpilledRows(road_rows.SPEED_COLUMNS.to_frame())
        self._trips = SpilledRows(road_rows.TRAVEL_TIME_COLUMNS.to_frame())
        self._observed = SpilledRows(_OBSERVED.to_frame())
        models, roster = plan.chosen_models(settings), Roster(table.frame, settings, score_from)
        session.check_score_from(table, roster)
        roads = self._road_trial(RoadPlans(settings, layout), roster)
        listeners = [lambda scored: self._note(scored, roster)]
        with progress_if_long("Forecasting", len(models) * table.frame.height) as advance:
            results = session.run_models(models, table, settings, roster, listeners, roads, advance)
        self._sensor_ids, self._results = roster.ids, results
        self._queues = road_rows.queue_rows(roads.queues.values() if roads else ())
        on_roads = [*layout.warnings, *road_summary.remarks(roads, roster.ids)] if roads else []
        self._notes = [summary.setup(settings, score_from), *summary.remarks(results[0], settings)]
        self._notes += on_roads
        self._warnings = [*table.doubts, *summary.refusals(results[0], settings)]
        self._warnings += [
            line.partition(" ")[2] for line in on_roads if line.startswith("Warning:")
        ]
        self._road_grids = road_summary.grids(roads) if roads else []

    def _note(self, scored: Scored, roster: Roster) -> None:
        self._flows.append(forecast_rows(scored, roster))
        speed_km_h = scored.block.speed_km_h[scored.chosen]
        ids, times = roster.id_column.gather(scored.sensors), utc_times(scored.origin_s)
        columns = ids, times, scored.observed_veh_h, speed_km_h
        self._observed.append(pl.DataFrame(dict(zip(_OBSERVED, columns, strict=True))))

    def _road_trial(self, plans: RoadPlans, roster: Roster) -> RoadTrial | None:
        if not plans:
            return None
        trial = RoadTrial(plans, roster)
        trial.listeners.append(lambda block: self._speeds.append(road_rows.speed_rows(block)))
        trial.listeners.append(lambda block: self._trips.append(road_rows.travel_time_rows(block)))
        return trial

    @cached_property
    def scores(self) -> Frame:
        """The errors of each model by lead, beside those of repeating the last reading."""
        return frames.to_library(tables.scores_by_lead(self._results), self._library)

    @cached_property
    def sensor_scores(self) -> Frame:
        """The same by sensor, over all leads."""
        rows = tables.scores_by_sensor(self._results, self._sensor_ids)
        return frames.to_library(rows, self._library)

    @cached_property
    def forecasts(self) -> Frame:
        """sensor_id, origin, target, flow_veh_h and its bands: a row for each origin and lead."""
        return frames.to_library(self._flows.scan().collect(), self._library)

    @cached_property
    def alerts(self) -> Frame:
        """Every alert, those before `score_from` too."""
        return frames.to_library(alert_rows(self._results[0].alerts.values()), self._library)

    @cached_property
    def speeds(self) -> Frame:
        """As `forecasts`, for speed. It is empty without `roads` or `forecast_speeds`."""
        return frames.to_library(self._speeds.scan().collect(), self._library)

    @cached_property
    def travel_times(self) -> Frame:
        """road, origin, departure, travel_time_s and its band. It is empty without `roads`."""
        return frames.to_library(self._trips.scan().collect(), self._library)

    @cached_property
    def queues(self) -> Frame:
        """Every queue, at its longest. It is empty without `roads`."""
        return frames.to_library(self._queues, self._library)

    def plot(
        self,
        sensor: str | None = None,
        *,
        lead: str | timedelta | None = None,
        start: Moment | None = None,
        end: Moment | None = None,
        speed: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One sensor's flow, or its speed, against what was forecast `lead` before.

        Unless they are given, the lead is one interval and the period is the last three days.
        """
        sensor = plots.chosen(sensor, self._sensor_ids)
        zone, target = self._settings.for_sensor(sensor).timezone, pl.col("target")
        rows = (self._speeds if speed else self._flows).scan().filter(sensor_id=sensor).collect()
        if rows.is_empty():
            raise InputError(f"{sensor!r} has no forecasts of {'speed' if speed else 'flow'}.")
        leads_s = (rows["target"] - rows["origin"]).dt.total_seconds()
        lead_s = _lead_s(lead, leads_s.unique().sort().to_list())
        rows = rows.filter(leads_s == lead_s)
        first, last = _period(start, end, rows["target"].sort()[-1], zone)
        shown = target.is_between(first, last, "left")
        if (rows := rows.filter(shown)).is_empty():
            raise InputError(f"{sensor!r} has no forecasts between start and end.")
        observed = self._observed.scan().filter(shown, sensor_id=sensor).collect()
        title = f"{sensor}: {summary.span(lead_s)} ahead"
        return plots.draw(rows, "speed_km_h" if speed else "flow_veh_h", title, zone, observed, ax)

    def __repr__(self) -> str:
        """What `roadcast backtest` prints."""
        print_tables(self._results, self._road_grids, text := StringIO())
        return as_keywords("\n".join(self._notes)) + "\n" + text.getvalue()


_OBSERVED = pl.Schema(
    {
        "sensor_id": pl.String(), "target": pl.Datetime("ms", "UTC"), "flow_veh_h": pl.Float64(),
        "speed_km_h": pl.Float64(),
    }
)  # fmt: skip


def _lead_s(lead: str | timedelta | None, known_s: list[int]) -> int:
    try:
        lead_s = known_s[0] if lead is None else values.duration()(as_flag(lead))
    except ValueError:
        lead_s = 0
    if lead_s not in known_s:
        choices = ", ".join(map(values.show_duration, known_s))
        raise InputError(f"There are no forecasts with a lead of {lead}. Choose from {choices}.")
    return lead_s


def _period(
    start: Moment | None, end: Moment | None, latest: datetime, zone: str
) -> tuple[datetime, datetime]:
    def moment(given: Moment, name: str) -> datetime:
        with python_errors():
            return utc(local_s(plan.parse_moment(str(given), name), zone))

    if start:
        first = moment(start, "start")
        return first, moment(end, "end") if end else first + _PLOTTED
    last = moment(end, "end") if end else latest + timedelta(seconds=1)
    return last - _PLOTTED, last
