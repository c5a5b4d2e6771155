"""Work out the settings that a changelog partition was written under."""

import glob
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import msgspec

from stream_app.settings import Settings, recorded
from stream_app.settings.schema import Rule
from stream_app.state import records
from stream_app.state.sensor_shard import Shared, decode_sensor


def workers_settings(settings: Settings, found: dict[bytes, bytes]) -> Settings:
    """`settings`, changed so that the records of a sensors' changelog can be restored with them."""
    with suppress(KeyError, ValueError):
        return recorded.recalled(settings, found[records.SETTINGS])
    # Format 1 has no such record. It shows the interval, and the zones of its snapshots.
    with suppress(KeyError, ValueError):
        shared = msgspec.msgpack.decode(found[records.SHARED], type=Shared)
        settings = replace(settings, interval_s=shared.interval_s)
    by_zone = defaultdict(list)
    for key, value in found.items():
        if key.startswith(records.SENSOR):
            with suppress(ValueError):  # the restore tells of damage
                sensor_id = key.removeprefix(records.SENSOR).decode()
                zone = decode_sensor(records.Snapshot.read(value, sensor_id).state).zone
                by_zone[zone].append(glob.escape(sensor_id))
    if by_zone and "timezone" not in settings.given:
        settings = replace(settings, timezone=max(by_zone, key=lambda zone: len(by_zone[zone])))
    rules = [Rule(tuple(ids), {"timezone": zone}) for zone, ids in by_zone.items()]
    return replace(settings, rules=(*rules, *settings.rules))
