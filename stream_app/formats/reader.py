"""Read every file, and tell how they were understood."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import polars as pl

from stream_app.errors import UserError
from stream_app.formats.assemble import assemble
from stream_app.formats.dataset import Dataset
from stream_app.formats.loading import FileLoader, NeedsSiteTable
from stream_app.formats.options import FileOptions
from stream_app.formats.read_report import ReadReport, Unreadable, Unrecognised, counted, listed
from stream_app.formats.rows import ReadJob
from stream_app.formats.sources import InputFile, sources
from stream_app.formats.tables.times import UnsettledDates
from stream_app.settings import Settings
from stream_app.settings.values import show_duration

_NO_FLAGS = FileOptions()
_TOPICS = ("format", "columns", "left out", "numbers", "times", "stamps", "zone", "unit", "lanes")
_MAX_FACTS = 6


def read(paths: Sequence[str], settings: Settings, options: FileOptions = _NO_FLAGS) -> Dataset:
    """A path is a file, a folder, an archive, or - for standard input."""
    piped = list(sources("-")) if "-" in paths and len(paths) > 1 else None
    sites: dict[str, Any] = {}
    while True:
        job = ReadJob(settings, options)
        try:
            parts = _parts(_sources(paths, piped), job, sites)
            break
        except NeedsSiteTable:
            if list(paths) == ["-"]:
                raise UserError("Give the site table first, or with --site-table.") from None
    return dataset_of(parts, job, listed(paths, 3))


def dataset_of(parts: list[pl.DataFrame], job: ReadJob, where: str) -> Dataset:
    frame = assemble(parts, job) if parts else pl.DataFrame()
    if frame.is_empty():
        why = "; ".join(job.report.skips())
        raise UserError(f"No readings in {where}{f': skipped {why}' if why else ''}.")
    _check_rush_hour(frame, job)
    _check_spelling(frame["sensor_id"].unique().sort(), job.report)
    intervals = (
        frame["interval_s"].value_counts().sort("count", "interval_s", descending=[True, False])
    )
    lengths_s = intervals["interval_s"].to_list()
    doubts = [f"Skipped {skip}." for skip in job.report.skips()]
    doubts += [doubt[0].upper() + doubt[1:] for doubt in job.report.facts["check"]]
    return Dataset(frame, lengths_s[0], _summary(frame, lengths_s, job.report), doubts)


def _sources(paths: Sequence[str], piped: list[InputFile] | None) -> Iterator[InputFile]:
    for path in paths:
        yield from piped if path == "-" and piped is not None else sources(path)


def _parts(files: Iterator[InputFile], job: ReadJob, sites: dict[str, Any]) -> list[pl.DataFrame]:
    loader, report = FileLoader(job, sites), job.report
    parts: list[pl.DataFrame] = []
    waiting, passed_over = [], []

    def load(source: InputFile, may_wait: bool) -> None:
        job.report = ReadReport()  # what a file said before it failed must not count
        try:
            parts.extend(loader.rows(source))
            report.merge(job.report)
        except Unreadable as error:
            refusal = UserError(f"{source.name}: {error}")
            if isinstance(error, UnsettledDates) and may_wait:
                waiting.append(source)
            elif isinstance(error, Unrecognised) and source.found:
                report.skip(1, "files that hold no readings", source.name[-59:])
                passed_over.append((len(source.data), refusal))
            else:
                raise refusal from None
        finally:
            job.report = report

    for source in files:
        load(source, may_wait=True)
    for source in waiting:
        load(source, may_wait=False)
    if passed_over and not parts:
        raise max(passed_over, key=lambda pair: pair[0])[1]
    return parts


def _check_rush_hour(frame: pl.DataFrame, job: ReadJob) -> None:
    """Roads that are busiest at night are rarer than a wrong zone or a lost AM and PM."""
    zones = job.report.facts["zone"]
    if job.settings.rules or not ("timezone" in job.settings.given or "UTC" in zones):
        return
    some = frame.gather_every(frame.height // 100_000 * 2 + 1) if frame.height > 500_000 else frame
    clock = pl.from_epoch("start_s").dt.replace_time_zone("UTC")
    hour = clock.dt.convert_time_zone(job.settings.timezone).dt.hour().alias("hour")
    flows = some.group_by(hour).agg(flow=(pl.col("count") / pl.col("interval_s")).mean())
    flows = flows.drop_nulls().sort("flow", "hour")
    if flows.height == 24 and (flows["hour"][-1] + 1) % 24 < 5 and 7 <= flows["hour"][0] <= 19:
        job.report.say(
            "check",
            f"traffic is heaviest at {flows['hour'][-1]:02}:00 and lightest at "
            f"{flows['hour'][0]:02}:00 in {job.settings.timezone}: is --timezone right?",
        )


def _check_spelling(ids: pl.Series, report: ReadReport) -> None:
    plain = ids.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s|\.(-|$)", "${1}")
    if len(twins := plain.filter(plain.is_duplicated())):
        report.say(
            "check", f"{listed(ids.filter(plain == twins[0]), 3)} are read as different sensors."
        )


def _summary(frame: pl.DataFrame, lengths_s: list[int], report: ReadReport) -> str:
    def moment(time_s: int) -> str:
        return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M}"

    sensors = frame["sensor_id"].unique().sort()
    lines = [(topic, "; ".join(_some(list(report.facts[topic])))) for topic in _TOPICS]
    lines += [
        ("interval", ", ".join(_some(list(map(show_duration, lengths_s))))),
        ("sensors", f"{len(sensors):,}: {listed(sensors.head(5), 4)}"),
        ("span", f"{moment(frame['start_s'][0])} to {moment(frame['start_s'][-1])} UTC"),
        *(("assumed", assumption) for assumption in report.facts["assumed"]),
        *(("check", doubt) for doubt in report.facts["check"]),
        *(("kept", f"{counted(n, what)} (--drop-doubtful)") for what, n in report.doubted.items()),
        *(("skipped", skip) for skip in report.skips() or ["nothing"]),
    ]
    told = [f"  {topic:<9}{text}" for topic, text in lines if text]
    return "\n".join([f"Read {counted(frame.height, 'readings')}.", *told])


def _some(facts: list[str]) -> list[str]:
    return facts[:_MAX_FACTS] + ["…"] * (len(facts) > _MAX_FACTS)
