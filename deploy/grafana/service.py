"""The dashboards on Prometheus, which show the service itself."""

from grafana_foundation_sdk.builders.dashboard import Dashboard, IntervalVariable
from grafana_foundation_sdk.builders.timeseries import Panel
from grafana_foundation_sdk.models.common import LineInterpolation
from grafana_foundation_sdk.models.dashboard import VariableOption

from deploy.grafana.panels import VEH_H, board, chart, choice, figure, filled, paint, shade

# Whatever the job is called, only workers have this metric.
_OF_WORKERS = "and on (job, instance) roadcast_ready"
_LEAD = 'lead_seconds="$lead"'
# A raw string keeps an id's quotes as text. Only a backtick ends it, so such ids are not offered.
_SENSOR = "sensor_id=~`${sensor:regex}`"
_OFFERED = 'sensor_id!~".*`.*"'

_ERROR = "abs_error_vehicles_per_hour"
_PERSISTENCE = f"persistence_{_ERROR}"
_SCORED = "scored_forecasts"


def _window(*options: str) -> IntervalVariable:
    """Readings come in bursts, one an interval, so a rate over less than that is all spikes."""
    first = VariableOption(True, options[0], options[0])
    listed = [first, *(VariableOption(False, each, each) for each in options[1:])]
    variable = IntervalVariable("window").label("Averaged over").values(",".join(options))
    return variable.current(first).options(listed)


def _rate(counter: str, by: str = "", where: str = "", over: str = "$window") -> str:
    return f"sum by ({by}) (rate(roadcast_{counter}_total{{{where}}}[{over}]))"


def _quantile(share: float, histogram: str) -> str:
    buckets = f"sum by (le) (rate(roadcast_{histogram}_seconds_bucket[$window]))"
    return f"histogram_quantile({share}, {buckets})"


# fmt: off
def health() -> Dashboard:
    return filled(
        board("health", "service health", "1h").with_variable(_window("5m", "1m", "15m", "1h")),
        figure("Workers ready", "Workers that have restored their state and hear from Kafka.",
               "sum(roadcast_ready) or vector(0)", colours="red 1 green"),
        figure("Sensors", "Sensors that have state.", "sum(roadcast_sensors)"),
        figure("Lag", "Messages that wait for a worker.",
               "sum(roadcast_lag_messages)", colours="green 1000 orange"),
        figure("Latency, p99", "From a batch's first Kafka timestamp to its commit.",
               _quantile(0.99, "latency"), "s", "green 10 orange"),
        figure("Since last progress", "Of the worker whose loop has stood still longest.",
               "time() - min(roadcast_last_progress_timestamp_seconds)", "s", "green 60 red"),
        figure("Open alerts", "About the road and its detectors: see `roadcast tail alerts`.",
               "sum(roadcast_alerts_open)"),
        "Readings",
        chart("Throughput", "Routed readings came on another partition than their sensor's.",
              "suffix: /s",
              {name: _rate(name) for name in ("readings", "forecasts", "repeats", "routed")}),
        chart("Rejected", "`roadcast tail rejected` has the cause of each.", "suffix: /s",
              {"{{reason}}": _rate("rejected", "reason")}),
        chart("Lag", "It should return to zero between bursts.", "short",
              {"{{instance}}": "roadcast_lag_messages"}),
        chart("Latency", "From a batch's first Kafka timestamp to its commit.", "s",
              {"median": _quantile(0.5, "latency"), "p99": _quantile(0.99, "latency"),
               "the commit alone, p99": _quantile(0.99, "commit")}),
        "Sensors",
        chart("Sensors by state", "A faulty sensor is forecast from its profile.", "short",
              {"{{state}}": "sum by (state) (roadcast_sensors_by_state)"}),
        chart("Open alerts", "By kind.", "short",
              {"{{kind}}": "sum by (kind) (roadcast_alerts_open)"}),
        "Workers",
        chart("Transactions", "The readings of a failed one are read again.", "suffix: /s",
              {"{{outcome}}": _rate("transactions", "outcome")}).span(8),
        chart("Mishaps", "How many in the averaging window.", "short",
              {name.replace("_", " "): f"sum(increase(roadcast_{name}_total[$window]))"
               for name in ("recoveries", "state_faults", "lost_messages")}).span(8),
        chart("Last restore", "How long each worker took to read its state back.", "s",
              {"{{instance}}": "roadcast_last_restore_seconds"}).span(8),
        chart("Processor", "A worker uses about one core at most.", "percentunit",
              {"{{instance}}": f"rate(process_cpu_seconds_total[$window]) {_OF_WORKERS}"}
              ).span(6),
        chart("Memory", "It follows the number of sensors, not time.", "bytes",
              {"{{instance}}": f"process_resident_memory_bytes {_OF_WORKERS}"}).span(6),
        chart("Partitions", "A worker with none is a spare.", "short",
              {"{{instance}}": "roadcast_partitions"}).span(6),
        chart("Changelog", "State written to Kafka.", "Bps",
              {"written": _rate("changelog_bytes")}).span(6),
    )


def quality() -> Dashboard:
    published = f'role="published", {_LEAD}'

    def ratio(top: str, bottom: str, by: str, where: str, over: str = "$window") -> str:
        return f"{_rate(top, by, where, over)} / {_rate(bottom, by, where, over)}"

    def coverage(band: int, by: str = "", lead: str = _LEAD, over: str = "$window") -> str:
        inside = _rate("inside_band", by, f'band="{band}", {lead}', over)
        return inside + " / " + _rate(_SCORED, by, f'role="published", {lead}', over)

    skill = "The share of persistence's error that the model avoids. Below zero, it does worse."
    return filled(
        board("quality", "forecast quality", "24h")
        .with_variable(choice("lead", "Seconds ahead", f"roadcast_{_SCORED}_total", "lead_seconds"))
        .with_variable(_window("1h", "15m", "6h", "1d")),
        figure("Mean absolute error", "Of the published forecasts, over the time shown.",
               ratio(_ERROR, _SCORED, "", published, "$__range"), VEH_H),
        figure("Persistence's error", "Of repeating the last reading, on the same intervals.",
               ratio(_PERSISTENCE, _SCORED, "", published, "$__range"), VEH_H),
        figure("Skill", skill, "1 - " + ratio(_ERROR, _PERSISTENCE, "", published, "$__range"),
               "percentunit", "red 0 green"),
        figure("Inside the 80% band", "Should be near 80%.", coverage(80, over="$__range"),
               "percentunit", "red 0.65 orange 0.75 green 0.88 orange"),
        figure("Inside the 95% band", "Should be near 95%.", coverage(95, over="$__range"),
               "percentunit", "red 0.85 orange 0.92 green 0.99 orange"),
        figure("Forecasts scored", "The figures beside this mean little below a few hundred.",
               f"sum(increase(roadcast_{_SCORED}_total{{{published}}}[$__range]))"),
        "$lead s ahead, by model",
        chart("Mean absolute error", "Shadow models (--shadow) run unpublished.", VEH_H,
              {"{{model}} ({{role}})": ratio(_ERROR, _SCORED, "model, role", _LEAD),
               "persistence": ratio(_PERSISTENCE, _SCORED, "", published)}),
        chart("Skill against persistence", skill, "percentunit",
              {"{{model}} ({{role}})": "1 - " + ratio(_ERROR, _PERSISTENCE, "model, role", _LEAD)}),
        "Published forecasts, by lead",
        chart("Mean absolute error", "It rises and falls with the flow.", VEH_H,
              {"{{lead_seconds}} s": ratio(_ERROR, _SCORED, "lead_seconds", 'role="published"')}
              ).span(8),
        *(
            chart(f"Inside the {band}% band", f"Should be near {band}%.", "percentunit",
                  {"{{lead_seconds}} s": coverage(band, "lead_seconds", 'lead_seconds!=""')}
                  ).max(1).span(8)
            for band in (80, 95)
        ),
    )


def _gauge(name: str, where: str = "", by: str = "") -> str:
    """One line, whichever workers have held the sensor."""
    return f"max by ({by}) (roadcast_sensor_{name}{{{_SENSOR}, {where}}})"


def _fan(title: str, description: str, forecast: str) -> Panel:
    def line(series: str) -> str:
        return _gauge(f"{forecast}_vehicles_per_hour", f'{_LEAD}, series="{series}"')

    edges = {f"{side} {band}%": line(f"{side}_{band}")
             for band in (95, 80) for side in ("upper", "lower")}
    lines = {**edges, "forecast": line("flow"), "observed": _gauge("flow_vehicles_per_hour")}
    panel = chart(title, description, VEH_H, lines)
    shade(panel, 95, 10)
    shade(panel, 80, 20)
    paint(panel, "forecast", "blue", lineWidth=2)
    paint(panel, "observed", "orange", lineWidth=2)
    return panel


def sensor() -> Dashboard:
    flow, forecast = (f"roadcast_sensor_{name}_vehicles_per_hour" for name in ("flow", "forecast"))
    steps = LineInterpolation.STEP_AFTER
    return filled(
        board("sensor", "one sensor, and the ramps", "6h")
        .with_variable(choice("sensor", "Sensor", f"{flow}{{{_OFFERED}}}", "sensor_id")
                       .description("Only watched sensors are listed: see --watch."))
        .with_variable(choice("lead", "Seconds ahead", f"{forecast}{{{_SENSOR}}}", "lead_seconds")),
        _fan("What was forecast $lead s before, and what then happened",
             "Each forecast is drawn at the interval that it was for.",
             "earlier_forecast").span(24).height(11),
        _fan("Flow, and the forecast for $lead s later",
             "Each forecast is drawn when it was made.", "forecast"),
        chart("Volatility", "How far the flow strays from its trend, by window.", VEH_H,
              {"{{window_minutes}} min":
               _gauge("volatility_vehicles_per_hour", by="window_minutes")}).span(8),
        chart("Detector", "1 while it is sound, 0 while it is faulty.", "bool_yes_no",
              {"sound": _gauge("ok")}).line_interpolation(steps).max(1).decimals(0).span(4),
        "Ramps",
        chart("Ramp rate", "As `roadcast meter --metrics-port` advises it.", VEH_H,
              {"{{ramp_id}}": "max by (ramp_id) (roadcast_meter_rate_vehicles_per_hour)"}
              ).line_interpolation(steps).span(16),
        chart("In fallback", "The meter has no forecast to trust.", "bool_yes_no",
              {"{{ramp_id}}": "max by (ramp_id) (roadcast_meter_fallback)"}
              ).line_interpolation(steps).max(1).decimals(0).span(8),
    )
# fmt: on
