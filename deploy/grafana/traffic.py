"""The dashboards on PostgreSQL, which show the traffic. The role's search path names the schema."""

from grafana_foundation_sdk.builders.dashboard import Dashboard
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.models.common import LineInterpolation, VisibilityMode

from deploy.grafana.panels import VEH_H, filled, paint, shade
from deploy.grafana.sql_panels import (
    board,
    chart,
    choice,
    chosen,
    listing,
    markers,
    marks,
    offered,
    speed_picture,
)

_SENSOR = f"sensor_id = {chosen('sensor')}"
_ROAD = f"road = {chosen('road')}"
_SHOWN = "$__timeFilter(time)"
_OVERLAPS = "opened_at <= $__timeTo() AND coalesce(resolved_at, 'infinity') >= $__timeFrom()"
_SPAN = "opened_at AS time, coalesce(resolved_at, greatest(opened_at, now())) AS timeend"
_BAND = 'lower_80 AS "lower 80%", upper_80 AS "upper 80%"'
_SENSORS = choice("sensor", "Sensor", f"""
    SELECT sensor_id FROM latest_flows WHERE {offered("sensor_id")}
    UNION SELECT sensor_id FROM latest_speeds WHERE {offered("sensor_id")} ORDER BY 1
""")  # fmt: skip


def _around(time: str, before: str, after: str) -> str:
    """The hidden columns with which a link moves the time axis, as a replay needs."""
    ends = {"_from": f"- interval '{before}'", "_to": f"+ interval '{after}'"}
    return ", ".join(
        f"(extract(epoch FROM {time} {shift}) * 1000)::bigint::text AS {name}"
        for name, shift in ends.items()
    )


def _link(name: str, variable: str = "") -> str:
    kept = f"&${{{variable}:queryparam}}" if variable else ""
    moved = "from=${__data.fields._from}&to=${__data.fields._to}"
    return f"/d/roadcast-{name}?{moved}&${{source:queryparam}}{kept}"


def _open(name: str, variable: str) -> str:
    where = "${__url_time_range}&${source:queryparam}"
    return f"/d/roadcast-{name}?var-{variable}=${{__value.raw:percentencode}}&{where}"


def _fan(title: str, description: str, unit: str, *queries: str) -> Panel:
    panel = chart(title, description, unit, *queries).insert_nulls(3_700_000)  # an outage is a gap
    shade(panel, 95, 10)
    shade(panel, 80, 20)
    paint(panel, "forecast", "blue", lineWidth=2)
    paint(panel, "observed", "orange", lineWidth=2)
    return panel


# fmt: off
def forecast() -> Dashboard:
    leads = choice("lead", "Seconds ahead", f"""
        SELECT DISTINCT lead_s FROM past_forecast WHERE {_SENSOR}
            AND origin = (SELECT origin FROM latest_flows WHERE {_SENSOR})
    """)
    lead_s = "nullif(${lead:sqlstring}, '')::integer"  # a sensor of speed alone has none
    alerts = marks("Alerts", "orange", f"""
        SELECT {_SPAN}, message AS text, kind AS tags FROM alerts WHERE {_SENSOR} AND {_OVERLAPS}
    """)
    observed = f"""
        SELECT time, flow_veh_h AS observed FROM observed WHERE {_SENSOR} AND {_SHOWN} ORDER BY 1
    """
    return filled(
        board("forecast", "a sensor's next hour", "6h", "now+1h")
        .with_variable(_SENSORS).with_variable(leads).annotation(alerts),
        listing("Newest reading", "Click its time to move the charts there, as for a replay.", f"""
            SELECT origin AS "Interval", name AS "Name", observed_veh_h AS "veh/h",
                concat_ws(', ', CASE WHEN sensor_ok THEN 'sound' ELSE 'FAULTY' END,
                    CASE WHEN warming_up THEN 'still learning' END,
                    CASE WHEN valid_until < now() THEN 'OUT OF DATE' END) AS "State",
                model AS "Model", {_around("origin", "6h", "65min")}
            FROM latest_flows LEFT JOIN sites USING (sensor_id) WHERE {_SENSOR}
        """, {"Interval": _link("forecast", "sensor")}).span(24).height(4),
        _fan("Flow, and the next hour", "The bands should hold 80% and 95% of readings.", VEH_H,
            observed, f"""
            SELECT time, flow_veh_h AS forecast, {_BAND},
                lower_95 AS "lower 95%", upper_95 AS "upper 95%"
            FROM latest_forecast WHERE {_SENSOR} AND {_SHOWN} ORDER BY 1
        """).span(24).height(11),
        _fan("What was forecast $lead s before", "Drawn at the interval that it was for.", VEH_H,
            observed, f"""
            SELECT time, flow_veh_h AS forecast, {_BAND} FROM past_forecast
            WHERE {_SENSOR} AND lead_s = {lead_s} AND {_SHOWN}
                AND origin <= $__timeTo()
                AND origin >= $__timeFrom()::timestamptz - make_interval(secs => {lead_s})
            ORDER BY 1
        """),
        _fan("Speed", "It is forecast for sensors on a road, or with --forecast-speeds.",
            "velocitykmh", f"""
            SELECT time, speed_km_h AS observed FROM speeds
            WHERE {_SENSOR} AND {_SHOWN} AND NOT filled_in ORDER BY 1
        """, f"""
            SELECT time, speed_km_h AS forecast, {_BAND} FROM latest_speed
            WHERE {_SENSOR} AND {_SHOWN} ORDER BY 1
        """),
        chart("Volatility", "How far the flow strays from its trend, by window.", VEH_H, f"""
            SELECT time, minutes || ' min' AS metric, value
            FROM volatility, unnest(windows_min, volatility_veh_h) AS windows (minutes, value)
            WHERE {_SENSOR} AND {_SHOWN} ORDER BY 1
        """),
        listing("Alerts", "Those that were open in the time shown.", f"""
            SELECT opened_at AS "Opened", resolved_at AS "Resolved", message AS "When it opened"
            FROM alerts WHERE {_SENSOR} AND {_OVERLAPS} ORDER BY 1 DESC
        """),
    )


# At most about 150 intervals are looked up, so that a week costs no more than a morning.
_SPEED_PICTURE = f"""
    WITH sensors AS (
        SELECT * FROM latest_speeds WHERE {_ROAD} AND distance_km IS NOT NULL
    ), newest AS (
        SELECT origin, interval_s * greatest(ceil(extract(epoch FROM
            $__timeTo()::timestamptz - $__timeFrom()::timestamptz) / interval_s / 150), 1) AS step_s
        FROM sensors ORDER BY origin DESC LIMIT 1
    ), times AS (
        SELECT at FROM newest, make_interval(secs => step_s) AS step,
            generate_series(date_bin(step, $__timeFrom(), origin) + step, $__timeTo(), step) AS at
    )
    SELECT at AS time, to_char(distance_km, 'FM0000.000') AS metric, coalesce(
        (SELECT speed_km_h FROM speeds WHERE sensor_id = s.sensor_id AND time = at),
        s.speed_km_h[(extract(epoch FROM at - s.origin) / s.interval_s)::integer]
    ) AS value
    FROM times, sensors AS s ORDER BY 1, 2
"""
# From each ramp to the next in the index, so that no day is read whole.
_RAMPS = f"""
    WITH RECURSIVE ramps AS (
        SELECT min(ramp_id) AS id FROM metering
        UNION ALL SELECT (SELECT min(ramp_id) FROM metering WHERE ramp_id > id)
        FROM ramps WHERE id IS NOT NULL
    )
    SELECT id FROM ramps WHERE {offered("id")}
"""


def road() -> Dashboard:
    roads = f"SELECT road FROM latest_travel_times WHERE {offered('road')} ORDER BY 1"
    queues = marks("Queues", "orange", f"""
        SELECT {_SPAN}, message AS text, CASE WHEN unusual THEN 'unusual' ELSE 'usual' END AS tags
        FROM queues WHERE {_ROAD} AND {_OVERLAPS}
    """)
    trips = _fan("Travel time", "By the time of leaving the first sensor.", "s", f"""
        SELECT time, travel_time_s AS "forecast on leaving", usual_s AS usual FROM travel_times
        WHERE {_ROAD} AND {_SHOWN} ORDER BY 1
    """, f"""
        SELECT time, travel_time_s AS forecast, {_BAND}, usual_s AS "usual, ahead"
        FROM latest_travel_time WHERE {_ROAD} AND {_SHOWN} ORDER BY 1
    """)
    paint(trips, "forecast on leaving", "orange", lineWidth=2)
    for usual in ("usual", "usual, ahead"):
        paint(trips, usual, "gray", lineStyle={"fill": "dash", "dash": [6, 4]})
    return filled(
        board("road", "a road", "3h", "now+1h").annotation(queues)
        .with_variable(choice("road", "Road", roads)).with_variable(choice("ramp", "Ramp", _RAMPS)),
        listing("Newest interval", "Click its time to move the charts there, as for a replay.", f"""
            SELECT origin AS "Interval", round(length_km::numeric, 1) AS "km",
                round(travel_time_s[1]::numeric / 60, 1) AS "Minutes, leaving now",
                round(usual_s[1]::numeric / 60, 1) AS "Usual minutes",
                CASE WHEN valid_until < now() THEN 'OUT OF DATE'
                    WHEN travel_time_s[1] IS NULL THEN 'TOO FEW SENSORS' ELSE 'current'
                END AS "State", {_around("origin", "3h", "65min")}
            FROM latest_travel_times WHERE {_ROAD}
        """, {"Interval": _link("road", "road")}).span(24).height(4),
        speed_picture("Speed by time and distance", "Traffic drives upwards, and a row is a "
                      "sensor. After the newest interval, it is the forecast.", _SPEED_PICTURE),
        trips,
        listing("Queues", "Each as it last stood.", f"""
            SELECT opened_at AS "Opened", resolved_at AS "Resolved", tail_km AS "Tail, km",
                head_km AS "Head, km", round(delay_s::numeric / 60, 1) AS "Delay, min",
                unusual AS "Unusual"
            FROM queues WHERE {_ROAD} AND {_OVERLAPS} ORDER BY 1 DESC
        """),
        chart("Ramp rate", "As `roadcast meter` advised it.", VEH_H, f"""
            SELECT time, rate_veh_h AS advised,
                CASE WHEN mode = 'fallback' THEN rate_veh_h END AS "in fallback"
            FROM metering WHERE ramp_id = {chosen("ramp")} AND {_SHOWN} ORDER BY 1
        """).line_interpolation(LineInterpolation.STEP_AFTER).span(24),
    )


def network() -> Dashboard:
    share = "% of free flow"
    return filled(
        board("network", "the map", "5m"),
        markers("Sensors", "Orange is congested. Grey has no speed that was still valid in the "
                "time shown. The sink takes the coordinates from --roads.", f"""
            SELECT sensor_id AS "Sensor", name AS "Name", sites.road AS "Road", latitude, longitude,
                observed_veh_h AS "veh/h", now_km_h AS "km/h",
                coalesce(round(100 * now_km_h / nullif(free_flow_km_h, 0)), -1) AS "{share}",
                congestion_probability[ceil(900.0 / s.interval_s)] AS "Chance of a jam in 15 min"
            FROM sites
            LEFT JOIN (SELECT * FROM latest_flows WHERE valid_until > $__timeFrom() AND sensor_ok)
                AS f USING (sensor_id)
            LEFT JOIN (SELECT * FROM latest_speeds WHERE valid_until > $__timeFrom())
                AS s USING (sensor_id)
            WHERE latitude IS NOT NULL ORDER BY 1
        """, share),
        listing("Roads", "Click a time to move the map there, as for a replay.", f"""
            SELECT road AS "Road", origin AS "Newest interval",
                round(travel_time_s[1]::numeric / 60, 1) AS "Minutes",
                round(usual_s[1]::numeric / 60, 1) AS "Usual", {_around("origin", "5min", "5min")}
            FROM latest_travel_times ORDER BY 1
        """, {"Road": _open("road", "road"), "Newest interval": _link("network")}).span(8),
        listing("Queues", "Those that stand now.", """
            SELECT road AS "Road", opened_at AS "Since", message AS "Queue"
            FROM queues WHERE resolved_at IS NULL ORDER BY delay_s DESC
        """, {"Road": _open("road", "road")}).span(8),
        listing("Open alerts", "The newest 500.", """
            SELECT sensor_id AS "Sensor", opened_at AS "Since", message AS "When it opened"
            FROM alerts WHERE resolved_at IS NULL ORDER BY opened_at DESC LIMIT 500
        """, {"Sensor": _open("forecast", "sensor")}).span(8),
    )


def accuracy() -> Dashboard:
    def by_day(title: str, description: str, unit: str, value: str, sums: str) -> Panel:
        return chart(title, f"{description} Days are in UTC.", unit, f"""
            SELECT date_trunc('day', hour, 'UTC') AS time,
                lead_s / 60.0::float8 || ' min ahead' AS metric, {value} AS value
            FROM {sums} WHERE $__timeFilter(hour) GROUP BY 1, lead_s ORDER BY 1, lead_s
        """).show_points(VisibilityMode.ALWAYS).span(8)

    def charts(sums: str) -> list[Panel]:
        return [
            by_day("Mean absolute error", "Of sound readings.", VEH_H,
                   "sum(abs_error_veh_h) / sum(forecasts)", sums),
            by_day("Error over persistence's", "Below 1, it beats repeating the last reading.",
                   "none", "sum(abs_error_veh_h) / nullif(sum(persistence_abs_error_veh_h), 0)",
                   sums),
            by_day("Inside the 80% band", "Should be near 80%.", "percentunit",
                   "sum(inside_80)::float8 / sum(forecasts)", sums).max(1),
        ]

    of_one = f"""(
                SELECT time AS hour, lead_s, 1 AS forecasts,
                    abs(o.flow_veh_h - p.flow_veh_h) AS abs_error_veh_h,
                    abs(o.flow_veh_h - persistence_veh_h) AS persistence_abs_error_veh_h,
                    (o.flow_veh_h::real BETWEEN lower_80 AND upper_80)::integer AS inside_80
                FROM observed AS o JOIN past_forecast AS p USING (sensor_id, time)
                WHERE {_SENSOR} AND o.sensor_ok AND p.sensor_ok
            ) AS scored"""
    return filled(
        board("accuracy", "accuracy by day", "30d").refresh("1h").with_variable(_SENSORS),
        "All sensors", *charts("accuracy"), "The chosen sensor", *charts(of_one),
    )
# fmt: on
