from stream_app.pipeline.scores import Scores
from stream_app.state.alert_shard import AlertShard
from stream_app.state.sensor_shard import SensorShard
from tests.support import road


class Partition:
    """Both shards of one partition, restored from `logs`, which hold the last value of each key."""

    def __init__(self, settings, logs=None, isolated=False):
        self.settings, self.written, self.refused = settings, 0, []
        self.logs = {table: dict((logs or {}).get(table, {})) for table in ("sensors", "alerts")}
        self.sensors = SensorShard(settings, "sensors")
        self.alerts = AlertShard(settings, "alerts")
        self.sensors.isolate_sensors = self.alerts.isolate_sensors = isolated
        for table, log in self.logs.items():
            for key, value in log.items():
                getattr(self, table).restore(key, value)
            getattr(self, table).finish_restore()

    def restarted(self, settings=None, isolated=False):
        return Partition(settings or self.settings, self.logs, isolated)

    def feed(self, readings, removed=(), now_s=4e9):
        """The forecasts and the alerts, by sensor."""
        return self._finish(self.sensors.process(readings, now_s), removed)

    def release(self, now_s):
        return self._finish(self.sensors.release(self.sensors.sensors.due(now_s), now_s))

    def _finish(self, outcome, removed=()):
        self.refused += [(reading.start_s, why.reason) for reading, why in outcome.refused]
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
