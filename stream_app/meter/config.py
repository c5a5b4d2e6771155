"""The ramps to meter, from flags, variables, and the file's `[meter]` and `[[ramps]]` tables."""

import logging
import os
from collections.abc import Mapping
from typing import Any

from stream_app.errors import UserError
from stream_app.formats.roads_file import read_roads
from stream_app.meter.junctions import on_ramps
from stream_app.meter.ramp import RAMP_OPTIONS, ROAD_LAW, TIMING_OPTIONS, Ramp, Timing
from stream_app.roads.layout import RoadLayout
from stream_app.settings import Settings, values
from stream_app.settings.schema import Option

_log = logging.getLogger(__name__)
_ALL = RAMP_OPTIONS | TIMING_OPTIONS
_OF_ONE_RAMP = {"id", "upstream", "downstream", "arrivals", "passage", "queue_detector"}


def configure(
    settings: Settings, flags: Mapping[str, object], environ: Mapping[str, str] = os.environ
) -> tuple[list[Ramp], Timing]:
    """Flags come first, then variables, then a ramp's own table, `[meter]`, and the roads file."""
    shared = settings.table("meter", dict[str, Any])
    shared = _from_table(shared, _ALL, f"{settings.config}: [meter]")
    given = _from_command(flags, environ)
    tables = settings.tables.get("ramps", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise UserError(f"{settings.config}: start each ramp with [[ramps]], in double brackets.")
    own = {}
    for number, table in enumerate(tables, 1):
        where = f"{settings.config}: [[ramps]] number {number}"
        own[where] = _from_table(table, RAMP_OPTIONS, where)
    if "id" in given:  # one of the file's ramps, or one that it does not have
        own = {where: table for where, table in own.items() if table.get("id") == given["id"]}
    placed = on_ramps(read_roads(settings.roads))
    if settings.roads and not own and not (shared | given).keys() & _OF_ONE_RAMP:
        own = _whole_roads(placed, settings.roads)
    ramps: dict[str, Ramp] = {}
    for where, table in (own or {"": {}}).items():
        ramp = _ramp(_placed(shared | table | given, placed), where)
        if ramps.setdefault(ramp.id, ramp) is not ramp:
            raise UserError(f"{where}: there is already a ramp {ramp.id!r}. Rename one of them.")
    timing = {name: value for name, value in (shared | given).items() if name in TIMING_OPTIONS}
    return list(ramps.values()), Timing(**timing)


def ramps_on(layout: RoadLayout, chosen: dict[str, Any]) -> list[Ramp]:
    """Every on-ramp of these roads, with these fields of `Ramp`. For trials."""
    placed = on_ramps(layout)
    return [_ramp(_placed({"id": name} | chosen, placed), "") for name in placed]


def _whole_roads(placed: dict[str, dict[str, Any]], file: str) -> dict[str, dict[str, Any]]:
    tables = {}
    for name, found in placed.items():
        if found["upstream"] and found["downstream"]:
            tables[f"{file}: on-ramp {name!r}"] = {"id": name}
        else:
            _log.warning("%s is not metered: its road has no sensor on one side of it.", name)
    if not tables:
        raise UserError(
            f"{file} has no sensor of kind on_ramp between two of kind main. Add one, or name a "
            "ramp's sensors with --ramp, --upstream and --capacity."
        )
    return tables


def _placed(chosen: dict[str, Any], placed: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A ramp is found in the roads file by its --arrivals, or else by its id."""
    if found := placed.get(chosen.get("arrivals") or chosen.get("id", "")):
        learns = "target_occupancy_pct" not in chosen
        return found | {"law": ROAD_LAW, "learns_target": learns} | chosen
    return chosen


def _from_command(flags: Mapping[str, object], environ: Mapping[str, str]) -> dict[str, Any]:
    chosen = {}
    for name, option in _ALL.items():
        if (flag := flags.get(option.key)) is not None:
            chosen[name] = _parse(option, flag, option.flag)
        elif variable := environ.get(option.variable):
            chosen[name] = _parse(option, variable, option.variable)
    return chosen


def _from_table(table: dict[str, Any], options: dict[str, Option], where: str) -> dict[str, Any]:
    names = {option.key: name for name, option in options.items()}
    chosen = {}
    for key, value in table.items():
        name = names.get("ramp" if key == "id" else key.replace("-", "_"))
        if name is None:
            hint = values.suggestion(key, list(names)) or " See docs/ramp-metering.md."
            raise UserError(f"{where}: unknown setting {key!r}.{hint}")
        chosen[name] = _parse(options[name], value, f"{where}: {key}")
    return chosen


def _parse(option: Option, value: object, where: str) -> Any:
    try:
        return option.parse(value)
    except ValueError as error:
        raise UserError(f"{where} {str(value)[:80]!r}: {error}") from None


def _ramp(chosen: dict[str, Any], where: str) -> Ramp:
    learns = "junction" in chosen and chosen["downstream"]
    names = "id", "upstream", *["capacity_veh_h"] * (not learns)
    required = (RAMP_OPTIONS[name] for name in names if not chosen.get(name))
    if missing := [option.key if where else option.flag for option in required]:
        raise UserError(
            f"{where or 'The meter'} needs {' and '.join(missing)}."
            + " Or list the ramps as [[ramps]] in a --config file, or name an on_ramp sensor of "
            "--roads." * (not where)
        )
    ramp = Ramp(**{name: value for name, value in chosen.items() if name not in TIMING_OPTIONS})
    if mistake := _mistake(ramp):
        raise UserError(f"Ramp {ramp.id!r}: {mistake}")
    return ramp


def _mistake(ramp: Ramp) -> str:
    low, high = ramp.min_rate_veh_h, ramp.max_rate_veh_h
    if ramp.law != "demand-capacity" and not ramp.downstream:
        return f"--law {ramp.law} needs --downstream, a sensor that reports occupancy."
    if len(set(ramp.sensors)) < len(ramp.sensors) or ramp.upstream == ramp.downstream:
        return (
            "--upstream, --downstream, --arrivals, --passage and --queue-detector must be "
            "different sensors."
        )
    if (ramp.passage or ramp.queue_detector) and not ramp.arrivals:
        return "--passage and --queue-detector correct the queue estimate, which needs --arrivals."
    if bool(ramp.queue_detector) != bool(ramp.queue_detector_veh):
        return "--queue-detector and --queue-detector-at need each other."
    if low > high:
        return f"--min-rate {low:g} is above --max-rate {high:g}."
    if not low <= ramp.fallback_rate_veh_h <= high:
        return (
            f"--fallback-rate is {ramp.fallback_rate_veh_h:g}. "
            f"Choose one from --min-rate to --max-rate, {low:g} to {high:g}."
        )
    if ramp.off_pct >= ramp.on_pct:
        return f"--off-at {ramp.off_pct:g} must be below --on-at {ramp.on_pct:g}."
    if ramp.downstream and ramp.target_occupancy_pct >= ramp.jam_occupancy_pct:
        return (
            f"--target-occupancy {ramp.target_occupancy_pct:g} must be below "
            f"--jam-occupancy {ramp.jam_occupancy_pct:g}."
        )
    return ""
