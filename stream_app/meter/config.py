"""The ramps to meter, from flags, variables, and the file's `[meter]` and `[[ramps]]` tables."""

import os
from collections.abc import Mapping
from typing import Any

from stream_app.errors import UserError
from stream_app.meter.ramp import RAMP_OPTIONS, TIMING_OPTIONS, Ramp, Timing
from stream_app.settings import Settings, values
from stream_app.settings.schema import Option

_ALL = RAMP_OPTIONS | TIMING_OPTIONS


def configure(
    settings: Settings, flags: Mapping[str, object], environ: Mapping[str, str] = os.environ
) -> tuple[list[Ramp], Timing]:
    """Flags come first, then variables, then a ramp's own table, then `[meter]`."""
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
    ramps: dict[str, Ramp] = {}
    for where, table in (own or {"": {}}).items():
        ramp = _ramp(shared | table | given, where)
        if ramps.setdefault(ramp.id, ramp) is not ramp:
            raise UserError(f"{where}: there is already a ramp {ramp.id!r}. Rename one of them.")
    timing = {name: value for name, value in (shared | given).items() if name in TIMING_OPTIONS}
    return list(ramps.values()), Timing(**timing)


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
    required = (RAMP_OPTIONS[n] for n in ("id", "upstream", "capacity_veh_h") if not chosen.get(n))
    if missing := [option.key if where else option.flag for option in required]:
        raise UserError(
            f"{where or 'The meter'} needs {' and '.join(missing)}."
            + " Or list the ramps as [[ramps]] in a --config file." * (not where)
        )
    ramp = Ramp(**{name: value for name, value in chosen.items() if name in RAMP_OPTIONS})
    if mistake := _mistake(ramp):
        raise UserError(f"Ramp {ramp.id!r}: {mistake}")
    return ramp


def _mistake(ramp: Ramp) -> str:
    low, high = ramp.min_rate_veh_h, ramp.max_rate_veh_h
    if ramp.law != "demand-capacity" and not ramp.downstream:
        return f"--law {ramp.law} needs --downstream, a sensor that reports occupancy."
    if len(set(ramp.sensors)) < len(ramp.sensors):
        return "--upstream, --downstream and --arrivals must be different sensors."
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
