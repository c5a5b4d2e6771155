"""`roadcast backtest` from start to end: check, read, run each model, print, write."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

from rich.console import Console

from stream_app import formats
from stream_app.backtest import outputs, plan, summary
from stream_app.backtest.console import print_tables
from stream_app.backtest.report import page
from stream_app.backtest.report.roads import road_part
from stream_app.backtest.report.traces import Traces
from stream_app.backtest.roads import rows as road_rows
from stream_app.backtest.roads import summary as road_summary
from stream_app.backtest.roads.trial import RoadTrial
from stream_app.backtest.roster import Roster
from stream_app.backtest.rows import FLOW_COLUMNS, alert_rows, forecast_rows
from stream_app.backtest.trial import Result, Scored, all_within_limits, batch_size, run_trial
from stream_app.errors import UserError
from stream_app.formats.roads_file import read_roads
from stream_app.pipeline.reading import Reading
from stream_app.roads.plan import RoadPlans
from stream_app.settings import Settings
from stream_app.terminal.progress import progress


@dataclass(frozen=True)
class Request:
    files: Sequence[str]
    file_options: formats.FileOptions
    score_from: datetime | None
    outputs: dict[str, Path]  # by flag
    report_sensors: Sequence[str] = ()
    report_day: date | None = None


def backtest(request: Request, settings: Settings) -> None:
    notes = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    models = plan.chosen_models(settings)
    layout = read_roads(settings.roads)
    _check_road_outputs(request, settings)
    inputs = [*request.files, settings.config, settings.roads, request.file_options.site_table]
    outputs.check_paths(request.outputs, [name for name in inputs if name])
    with ExitStack() as stack:
        files = {
            flag: stack.enter_context(closing(outputs.Output(path)))
            for flag, path in request.outputs.items()
        }
        with notes.status("Reading"):
            table = formats.read(request.files, settings, request.file_options)
        notes.print(table.summary())
        settings = plan.fitted(settings, table.frame)
        roster = Roster(table.frame, settings, request.score_from)
        check_score_from(table, roster)
        notes.print(setup := summary.setup(settings, request.score_from))

        listeners: list[Callable[[Scored], None]] = []
        if forecasts := files.get("--forecasts"):
            forecasts.append(FLOW_COLUMNS.to_frame())  # in case no rows follow
            listeners.append(lambda part: forecasts.append(forecast_rows(part, roster)))
        if report := files.get("--report"):
            if not table.frame["count"].count():
                raise UserError("--report needs counts. For speeds alone, use --speeds.")
            traces = Traces(
                table.frame, settings, roster, request.report_sensors, request.report_day
            )
            listeners.append(traces)
        plans = RoadPlans(settings, layout)
        roads = _road_trial(plans, roster, files) if plans else None
        title = "Forecasting" if len(models) == 1 else f"Running {len(models)} models"
        with progress(title, len(models) * table.frame.height, "readings") as advance:
            results = run_models(models, table, settings, roster, listeners, roads, advance)
        remarks = summary.remarks(results[0], settings)
        if roads:
            remarks += [*layout.warnings, *road_summary.remarks(roads, roster.ids)]
        notes.print(*remarks, sep="\n")

        with notes.status("Writing"):
            if alerts := files.get("--alerts"):
                alerts.append(alert_rows(results[0].alerts.values()))
            if roads and (queues := files.get("--queues")):
                queues.append(road_rows.queue_rows(roads.queues.values()))
            if report:
                said = [table.summary(), setup, *remarks]
                part = road_part(roads, request.report_day)
                report.write_text(
                    page.render(request.files, results, roster, traces.packed(), said, part)
                )
            for file in files.values():
                file.finish()
        print_tables(results, road_summary.grids(roads) if roads else [])
        for file in files.values():
            notes.print(f"Wrote {file.path}")


def run_models(
    models: list[str],
    table: formats.Dataset,
    settings: Settings,
    roster: Roster,
    listeners: Sequence[Callable[[Scored], None]],
    roads: RoadTrial | None,
    advance: Callable[[float], None],
) -> list[Result]:
    """One model after another, so that only one's state is held. The first feeds the files."""
    if not (table.frame["count"].count() or settings.with_speeds):
        raise UserError(
            "The readings have speeds and no counts: give --forecast-speeds or --roads."
        )
    checked = all_within_limits(table.frame, settings)

    def batches() -> Iterator[list[Reading]]:
        for batch in table.batches(batch_size(settings)):
            yield batch
            advance(len(batch))

    results = [
        run_trial(
            batches(),
            plan.with_model(settings, model, everywhere=len(models) > 1),
            roster,
            checked=checked,
            alerting=model == models[0],
            listeners=listeners if model == models[0] else (),
            next_stage=roads.add if roads and model == models[0] else None,
        )
        for model in models
    ]
    if roads:
        roads.finish()
    if not (roads and roads.speeds):
        _check_forecasts_made(results[0], settings)
    return results


def _road_trial(plans: RoadPlans, roster: Roster, files: dict[str, outputs.Output]) -> RoadTrial:
    trial = RoadTrial(plans, roster)
    # Each file starts with its columns alone, in case no rows follow.
    if speeds := files.get("--speeds"):
        speeds.append(road_rows.SPEED_COLUMNS.to_frame())
        trial.listeners.append(lambda block: speeds.append(road_rows.speed_rows(block)))
    if trips := files.get("--travel-times"):
        trips.append(road_rows.TRAVEL_TIME_COLUMNS.to_frame())
        trial.listeners.append(lambda block: trips.append(road_rows.travel_time_rows(block)))
    return trial


def _check_road_outputs(request: Request, settings: Settings) -> None:
    if "--speeds" in request.outputs and not settings.with_speeds:
        raise UserError("--speeds needs --roads FILE, or --forecast-speeds.")
    for flag in ("--travel-times", "--queues"):
        if flag in request.outputs and not settings.roads:
            raise UserError(f"{flag} needs --roads FILE, which places the sensors along roads.")


def check_score_from(table: formats.Dataset, roster: Roster) -> None:
    if roster.score_from_s.min() > table.frame["start_s"][-1]:
        raise UserError("--score-from is after the last reading. Choose an earlier date.")


def _check_forecasts_made(result: Result, settings: Settings) -> None:
    if not result.forecasts:
        causes = summary.refusals(result, settings) or [
            f"No interval of {summary.span(settings.interval_s)} has all its readings. "
            "Check --interval and --score-from."
        ]
        raise UserError(f"Nothing could be forecast. {causes[0]}")
