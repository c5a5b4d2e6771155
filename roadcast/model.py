"""`roadcast.Model`."""

from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import polars as pl

from roadcast import frames, plots, tables
from roadcast.arguments import FilePath, settings_of
from roadcast.frames import Frame
from roadcast.messages import InputError, progress_if_long, python_errors, warn
from roadcast.stages import Stages
from stream_app.backtest import plan, summary
from stream_app.backtest.trial import Result, all_within_limits, batch_size, within_limits
from stream_app.events import Forecast, Speed, TravelTime
from stream_app.formats.frames import read_frame
from stream_app.formats.read_report import counted, listed
from stream_app.pipeline import model_config
from stream_app.pipeline.decode import Decoder
from stream_app.roads.layout import RoadLayout
from stream_app.settings.values import show_duration
from stream_app.state import archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Model:
    """Owns what has been learnt about any number of sensors, as a worker does.

    >>> import polars as pl
    >>> from datetime import datetime
    >>> hours = pl.datetime_range(datetime(2026, 3, 2), datetime(2026, 3, 16, 6), "1h", eager=True)
    >>> counts = [(900 if hour.hour >= 8 else 100) + hour.hour % 2 * 10 for hour in hours]
    >>> readings = pl.DataFrame({"sensor_id": "A1", "timestamp": hours, "count": counts})
    >>> forecast = Model(horizon="3h").learn(readings).forecast()
    >>> [(t.hour, round(flow, -2)) for t, flow in forecast.select("target", "flow_veh_h").rows()]
    [(7, 100.0), (8, 900.0), (9, 900.0)]

    The arguments are the service's settings. `interval` is that of the first readings unless it is
    given, `roads` is a roads file or a frame with its columns, and `config` is a TOML file.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        timezone: str | None = None,
        holidays: str | None = None,
        extra_holidays: Iterable[date | str] | None = None,
        interval: str | timedelta | None = None,
        horizon: str | timedelta | None = None,
        roads: FilePath | Frame | None = None,
        forecast_speeds: bool | None = None,
        max_future: str | timedelta | None = None,
        config: FilePath | None = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name != "self"}
        with python_errors():
            self._settings, self._layout = settings_of(keywords)
            model_config.check(plan.fitted(self._settings, _HOURLY))
        warn(list(self._layout.warnings))
        self._stages: Stages | None = None  # until the interval is known
        self._library = "polars"

    @property
    def sensors(self) -> list[str]:
        """The ids of the sensors that have been learnt."""
        return self._stages.sensor_ids() if self._stages else []

    def learn(self, readings: Frame, **columns: str) -> Self:
        """Learn these readings, which may be in any order but follow each sensor's earlier ones.

        The columns are sensor_id, timestamp and count, and may include interval_s, occupancy_pct
        and speed_km_h. Keywords give other names: `learn(frame, sensor_id="site")`. A timestamp
        starts its period and, without a zone, is local. Readings that cannot be used are left out
        with an `InputWarning`.
        """
        given, stages = frames.readings_of(readings, columns), self._stages
        if given.is_empty():
            return self
        with python_errors():
            known_s = stages.periods_s(given["sensor_id"].unique().cast(str)) if stages else {}
            table = read_frame(given, stages.settings if stages else self._settings, known_s)
            if stages is None:
                stages = Stages(plan.fitted(self._settings, table.frame))
                stages.place(self._layout)
        self._stages, self._library = stages, frames.library_of(readings)
        settings, result, left_out = stages.settings, Result(stages.settings.model), 0
        decoder = None if all_within_limits(table.frame, settings) else Decoder(settings)
        with progress_if_long("Learning", table.frame.height) as advance:
            for batch in table.batches(batch_size(settings)):
                usable = within_limits(batch, decoder, result) if decoder else batch
                left_out += stages.step(usable, result)
                advance(len(batch))
        stages.stop_waiting()
        warn([*table.doubts, *summary.refusals(result, settings), *_left_out(left_out)])
        return self

    def forecast(self) -> Frame:
        """Each sensor's flow from its last interval on, in veh/h: a row for each lead.

        The columns are sensor_id, origin, target, flow_veh_h, lower_80, upper_80, lower_95,
        upper_95, warming_up and sensor_ok. Times are UTC, and start their intervals.
        """
        return frames.to_library(self._flows(), self._library)

    def speeds(self) -> Frame:
        """As `forecast`, with speed_km_h, its 80% band and congestion_probability."""
        events = self._with_speeds().latest(Speed)
        return frames.to_library(tables.by_lead(events, tables.SPEEDS), self._library)

    def travel_times(self) -> Frame:
        """Each road's travel_time_s and its 80% band: a row for each departure."""
        events = self._with_speeds().latest(TravelTime)
        return frames.to_library(tables.by_lead(events, tables.TRAVEL_TIMES), self._library)

    def plot(self, sensor: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """One sensor's forecast with its bands. The id may be left out if there is only one."""
        flows = self._flows()
        sensor = plots.chosen(sensor, flows["sensor_id"].unique().sort().to_list())
        zone = self._learnt().settings.for_sensor(sensor).timezone
        rows = flows.filter(sensor_id=sensor)
        return plots.draw(rows, "flow_veh_h", f"{sensor}: forecast", zone, ax=ax)

    def save(self, path: FilePath) -> None:
        """Write a state export, which `Model.load` and `roadcast state import` take."""
        with python_errors():
            archive.write(Path(path), *self._learnt().export())

    @classmethod
    def load(cls, path: FilePath, *, library: str = "polars", **settings: Any) -> Self:
        """A model from `save` or `roadcast state export`, with the settings and roads in it.

        Keywords change those, as a worker's flags would. `library` ("polars" or "pandas") is that
        of the frames it gives until it next learns.
        """
        model = cls()
        with python_errors():
            given, layout = settings_of(settings)
            export = archive.read(Path(path)), archive.read_events(Path(path))
            model._stages = Stages.imported(export, given, layout, str(path))
        model._library = frames.checked_library(library)
        return model

    def __getstate__(self) -> dict[str, Any]:
        """Compiled kernels cannot be pickled, so the stages go as their export."""
        stages = self._stages
        return vars(self) | {"_stages": stages and (stages.export(), stages.settings)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["_stages"]:
            export, settings = state["_stages"]
            self._stages = Stages.imported(export, settings, RoadLayout(), "the model")

    def __repr__(self) -> str:
        settings = self._stages.settings if self._stages else self._settings
        step = f" every {show_duration(settings.interval_s)}" if self._stages else ""
        sensors = counted(len(self.sensors), "sensors")
        return f"<roadcast.Model {settings.model}: {sensors}{step}, in {settings.timezone}>"

    def _learnt(self) -> Stages:
        if self._stages is None:
            raise InputError("The model has learnt nothing yet: call learn() first.")
        return self._stages

    def _with_speeds(self) -> Stages:
        if not self._learnt().settings.with_speeds:
            raise InputError("Speeds need Model(roads=...) or Model(forecast_speeds=True).")
        return self._learnt()

    def _flows(self) -> pl.DataFrame:
        stages = self._learnt()
        events = stages.latest(Forecast)
        if absent := sorted(stages.counted_ids() - {event.sensor_id for event in events}):
            warn([f"{listed(absent)} will have a forecast after their next whole interval."], 2)
        return tables.by_lead(events, tables.FORECASTS)


_HOURLY = pl.DataFrame({"sensor_id": "", "interval_s": 3600})  # allows the longest horizon


def _left_out(readings: int) -> list[str]:
    advice = "Give all of a road's sensors in each call, at one interval."
    return [f"{counted(readings, 'readings')} did not fit their road. {advice}"] * bool(readings)
