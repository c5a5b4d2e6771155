"""Find each on-ramp's sensors in the roads file."""

from typing import Any

from stream_app.meter.ramp import Junction
from stream_app.roads.layout import RoadLayout


def on_ramps(layout: RoadLayout) -> dict[str, dict[str, Any]]:
    """The settings that the file implies, by the ramp's sensor. A sensor it lacks is empty."""
    found = {}
    for road in layout.roads.values():
        for site in road.sites:
            if site.kind == "on_ramp":
                at_km = road.distance_km(site.position_km)
                before = [s.sensor_id for s in road.main if road.distance_km(s.position_km) < at_km]
                downstream, beyond, *_ = *(s.sensor_id for s in road.main[len(before) :]), "", ""
                found[site.sensor_id] = {
                    "id": site.sensor_id,
                    "upstream": before[-1] if before else "",
                    "downstream": downstream,
                    "arrivals": site.sensor_id,
                    "junction": Junction(road.name, site.position_km, at_km, beyond),
                }
    return found
