from stream_app.pipeline.scores import Scores
from stream_app.state.alert_shard import AlertShard
from stream_app.state.sensor_shard import SensorShard
from tests.support import road


class Partition:
    """Both shards of one partition, restored from `logs`, which hold the last value of each key."""

    def __init__(self, settings, logs=None, careful=False):
        self.settings, self.written = settings, 0
        self.logs = {table: dict((logs or {}).get(table, {})) for table in ("sensors", "alerts")}
        self.sensors = SensorShard(settings, "sensors", careful)
        self.alerts = AlertShard(settings, "alerts", careful)
        for table, log in self.logs.items():
            for key, value in log.items():
                getattr(self, table).restore(key, value)
            getattr(self, table).finish_restore()

    def restarted(self, settings=None, careful=False):
        return Partition(settings or self.settings, self.logs, careful)

    def feed(self, readings, removed=()):
        """The forecasts and the alerts, by sensor."""
        outcome = self.sensors.process(readings)
        alerts = self.alerts.process(Scores.of(outcome))
        if removed:
            self.sensors.remove(removed)
            alerts += self.alerts.process(Scores(removed=removed))
        self.commit()
        return road.by_sensor(road.forecasts_of(outcome)), road.by_sensor(map(road.plain, alerts))

    def commit(self):
        for table, log in self.logs.items():
            for key, value in getattr(self, table).take_changes():
                self.written += len(key) + len(value or b"")
                log.pop(key, None)
                if value is not None:
                    log[key] = value
