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
from stream_app.backtest.report.traces import Traces
from stream_app.backtest.roster import Roster
from stream_app.backtest.rows import alert_rows, forecast_rows
from stream_app.backtest.trial import Result, Scored, all_within_limits, run_trial
from stream_app.errors import UserError
from stream_app.pipeline.reading import Reading
from stream_app.settings import Settings
from stream_app.terminal.progress import progress

_BATCH_FORECASTS = 240_000  # readings times leads: what bounds a batch's memory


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
    inputs = [*request.files, settings.config, request.file_options.site_table]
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
        _check_score_from(table, roster)
        notes.print(setup := summary.setup(settings, request.score_from))

        listeners: list[Callable[[Scored], None]] = []
        if forecasts := files.get("--forecasts"):
            listeners.append(lambda part: forecasts.append(forecast_rows(part, roster)))
        if report := files.get("--report"):
            traces = Traces(
                table.frame, settings, roster, request.report_sensors, request.report_day
            )
            listeners.append(traces)
        results = _run_models(models, table, settings, roster, listeners)
        _check_forecasts_made(results[0], settings)
        remarks = summary.remarks(results[0], settings)
        notes.print(*remarks, sep="\n")

        with notes.status("Writing"):
            if alerts := files.get("--alerts"):
                alerts.append(alert_rows(results[0].alerts.values()))
            if report:
                said = [table.summary(), setup, *remarks]
                report.write_text(
                    page.render(request.files, results, roster, traces.packed(), said)
                )
            for file in files.values():
                file.finish()
        print_tables(results)
        for file in files.values():
            notes.print(f"Wrote {file.path}")


def _run_models(
    models: list[str],
    table: formats.Dataset,
    settings: Settings,
    roster: Roster,
    listeners: list[Callable[[Scored], None]],
) -> list[Result]:
    """One model after another, so that only one's state is held. The first feeds the files."""
    size = _BATCH_FORECASTS // max(12, settings.horizon_s // settings.interval_s)
    title = "Forecasting" if len(models) == 1 else f"Running {len(models)} models"
    checked = all_within_limits(table.frame, settings)
    with progress(title, len(models) * table.frame.height, "readings") as advance:

        def batches() -> Iterator[list[Reading]]:
            for batch in table.batches(size):
                yield batch
                advance(len(batch))

        return [
            run_trial(
                batches(),
                plan.with_model(settings, model, everywhere=len(models) > 1),
                roster,
                checked=checked,
                alerting=model == models[0],
                listeners=listeners if model == models[0] else (),
            )
            for model in models
        ]


def _check_score_from(table: formats.Dataset, roster: Roster) -> None:
    if roster.score_from_s.min() > table.frame["start_s"][-1]:
        raise UserError("--score-from is after the last reading. Choose an earlier date.")


def _check_forecasts_made(result: Result, settings: Settings) -> None:
    if not result.forecasts:
        causes = summary.refusals(result, settings) or [
            f"No interval of {summary.span(settings.interval_s)} has all its readings. "
            "Check --interval and --score-from."
        ]
        raise UserError(f"Nothing could be forecast. {causes[0]}")
