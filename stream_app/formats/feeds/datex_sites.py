"""Which of a DATEX II site's numbered values add up to its traffic.

A site lists flows for lanes, for vehicle classes and for their totals, told apart by an index
whose meaning is in the site table. Without the table, only what the values prove is taken.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import isnan, nan
from typing import NamedTuple

from stream_app.formats.feeds.measurement import seconds
from stream_app.formats.xml_records import Element, name_of, text_of

FLOW, SPEED, OCCUPANCY = "trafficFlow", "trafficSpeed", "trafficConcentration"
_CARRIAGEWAY = "allLanesCompleteCarriageway"
# With this many sites laid out alike, a value that includes the others would show.
_ENOUGH_SITES = 20

Values = dict[int, tuple[str, float]]  # by index: the kind, and the value or NaN for an error


class DatexLane(NamedTuple):
    name: str
    flow_veh_h: float
    speed_km_h: float = nan
    occupancy_pct: float = nan


class _IndexMeaning(NamedTuple):
    kind: str
    lane: str
    vehicles: str  # empty for all of them
    period_s: int | None


class DatexSite:
    """One record of a site table, version 2 or 3."""

    def __init__(self, record: Element) -> None:
        meanings = {
            int(text): _meaning(entry)
            for entry in record.iterchildren("{*}measurementSpecificCharacteristics")
            if (text := entry.get("index", "").strip()).isdecimal() and len(text) < 10
        }
        self._kinds = {index: meaning.kind for index, meaning in meanings.items()}
        periods = [m.period_s for m in meanings.values() if m.kind == FLOW and m.period_s]
        self.period_s = min(periods, default=None)
        indexes: dict[tuple[str, str, str], list[int]] = defaultdict(list)
        for index, meaning in meanings.items():
            if meaning.kind != FLOW or meaning.period_s in (None, self.period_s):
                indexes[meaning[:3]].append(index)
        flows = [key[1:] for key in indexes if key[0] == FLOW]
        # A total stands for its parts, be they lanes or vehicle classes.
        flows = [(lane, kind) for lane, kind in flows if not kind or (lane, "") not in flows]
        if ("", "") in flows or not any(lane for lane, _ in flows):
            flows = [flow for flow in flows if not flow[0]]
        else:
            flows = [flow for flow in flows if flow[0]]
        self.is_clear = all(len(indexes[FLOW, *flow]) == 1 for flow in flows)
        self._parts = [
            (
                indexes[FLOW, lane, vehicles][0],
                *(
                    (
                        indexes[kind, lane, vehicles]
                        or indexes[kind, lane, ""]
                        or indexes[kind, "", ""]
                        or [-1]
                    )[0]
                    for kind in (SPEED, OCCUPANCY)
                ),
            )
            for lane, vehicles in flows
        ]

    def describes(self, values: Values) -> bool:
        return all(self._kinds.get(i) == FLOW for i, (kind, _) in values.items() if kind == FLOW)

    def lanes(self, values: Values) -> list[DatexLane]:
        """A lane that the table has and the values lack is an error, not an empty lane."""

        def value(index: int, kind: str) -> float:
            found_kind, found = values.get(index, ("", nan))
            return found if found_kind == kind else nan

        return [
            DatexLane(
                str(flow), value(flow, FLOW), value(speed, SPEED), value(occupancy, OCCUPANCY)
            )
            for flow, speed, occupancy in self._parts
        ]


def _meaning(entry: Element) -> _IndexMeaning:
    lane = " ".join(
        word
        for element in entry.iter("{*}specificLane")
        for text in element.itertext()
        for word in str(text).split()
    )
    vehicles = " ".join(
        f"{name_of(element)}={text}"
        for limits in entry.iter("{*}specificVehicleCharacteristics")
        for element in limits.iterdescendants()
        if (text := (element.text or "").strip()) and text != "anyVehicle"
    )
    return _IndexMeaning(
        text_of(entry, "specificMeasurementValueType"),
        "" if _CARRIAGEWAY in lane else lane,
        vehicles,
        seconds(text_of(entry, "period")),
    )


def proven_lanes(sites: Sequence[Values]) -> list[list[DatexLane] | None]:
    """For sites that no table describes: each one's lanes, or None where its values could be
    read in two ways."""
    layouts = [tuple(kind for kind, _ in values.values()) for values in sites]
    places = {layout: _runs(layout) for layout in set(layouts)}
    runs = []
    for layout, values in zip(layouts, sites, strict=True):
        row = [*(value for _, value in values.values()), nan]
        runs.append(
            [[DatexLane("", row[f], row[s], row[o]) for f, s, o in run] for run in places[layout]]
        )
    totals = [[_total(run) for run in site] for site in runs]
    alike: dict[tuple[str, ...], list[list[float]]] = defaultdict(list)
    for layout, site in zip(layouts, totals, strict=True):
        if all(site):
            alike[layout].append([lane.flow_veh_h for lane in site if lane])
    side_by_side = {layout for layout, flows in alike.items() if _none_includes_the_rest(flows)}

    def settle(
        layout: tuple[str, ...], site: list[list[DatexLane]], found: list[DatexLane | None]
    ) -> list[DatexLane] | None:
        if any(isnan(lane.flow_veh_h) for run in site for lane in run):
            return [DatexLane("", nan)]
        lanes = [DatexLane(str(i), *lane[1:]) for i, lane in enumerate(found) if lane]
        if len(lanes) < len(found):
            return None
        if sum(lane.flow_veh_h > 0 for lane in lanes) <= 1:
            return lanes
        apart = layout in side_by_side or all(len(run) > 1 for run in site)
        return lanes if apart and not _sum_of_the_rest(lanes) else None

    return list(map(settle, layouts, runs, totals))


def _runs(layout: tuple[str, ...]) -> list[list[tuple[int, int, int]]]:
    """The places of each run of flows, with those of the speeds and occupancies that follow it
    if there is one each, else -1."""
    runs: list[dict[str, list[int]]] = []
    for place, kind in enumerate(layout):
        if not runs or (kind == FLOW and layout[place - 1] != FLOW):
            runs.append({FLOW: [], SPEED: [], OCCUPANCY: []})
        runs[-1][kind].append(place)
    if len(runs) == 2 and not runs[0][FLOW] and len(runs[1][FLOW]) == 1:  # the speed came first
        runs = [{kind: runs[0][kind] + runs[1][kind] for kind in runs[0]}]
    paired = bool(runs and runs[0][FLOW])

    def beside(run: dict[str, list[int]], kind: str) -> list[int]:
        return run[kind] if paired and len(run[kind]) == len(run[FLOW]) else [-1] * len(run[FLOW])

    return [
        list(zip(run[FLOW], beside(run, SPEED), beside(run, OCCUPANCY), strict=True))
        for run in runs
        if run[FLOW]
    ]


def _total(run: list[DatexLane]) -> DatexLane | None:
    if len(run) == 1:
        return run[0]
    busy = [lane for lane in run if lane.flow_veh_h > 0]
    if len(busy) <= 1:  # the same, whether it is a part or the total
        return busy[0] if busy else run[-1]
    total = _sum_of_the_rest(busy)
    # Without speeds to bear it out, two equal flows may as well be two lanes.
    if total and len(busy) == 2 and not total.speed_km_h > 0:
        return None
    return total if total is run[-1] or total is run[0] else None


def _sum_of_the_rest(lanes: Iterable[DatexLane]) -> DatexLane | None:
    """The lane whose flow is the others' sum and whose speed lies among theirs, if there is one."""
    *rest, most = sorted((lane for lane in lanes if lane.flow_veh_h > 0), key=lambda lane: lane[1])
    if abs(sum(lane.flow_veh_h for lane in rest) - most.flow_veh_h) > len(rest):  # rounding
        return None
    speeds = [lane.speed_km_h for lane in rest]
    if most.speed_km_h > 0 and all(speed > 0 for speed in speeds):
        return most if min(speeds) - 1 <= most.speed_km_h <= max(speeds) + 1 else None
    return most


def _none_includes_the_rest(sites: list[list[float]]) -> bool:
    """A total is the largest value at every site. Lanes take turns."""
    busy = [flows for flows in sites if any(flow > 0 for flow in flows)]
    if len(busy) < _ENOUGH_SITES:
        return False
    largest = [sum(flows[i] == max(flows) for flows in busy) for i in range(len(busy[0]))]
    return max(largest) < 0.9 * len(busy)
