import signal

from tests.support import road
from tests.support.service import wait_until
from tests.support.worker import start_worker, wait_ready

HOSTILE = '<b>"x"\\ {y="1"}\n# 1'


def test_metrics_agree_with_the_events_and_leave_with_their_partition(service):
    flags = "--shadow", "persistence", "--max-watched", 8, "--watch", "s*,<b>*"
    worker = start_worker(service, *flags)
    first = road.messages([HOSTILE, "unwatched"], 400)
    service.send(first)
    wait_until(lambda: worker.metric("forecasts_total") == 800)
    last = road.by_sensor(service.read("forecasts"))[HOSTILE]
    assert [s.labels for s in worker.samples("sensor_ok")] == [{"sensor_id": HOSTILE}]
    assert worker.metric("sensor_flow_vehicles_per_hour") == last[-1]["observed_veh_h"]
    lead = {"lead_seconds": "900", "series": "upper_80"}
    assert worker.metric("sensor_forecast_vehicles_per_hour", **lead) == last[-1]["upper_80"][2]
    earlier = worker.metric("sensor_earlier_forecast_vehicles_per_hour", **lead)
    assert earlier == last[-4]["upper_80"][2]

    wait_until(lambda: worker.metric("scored_forecasts_total", role="shadow"))
    shadow = {"model": "persistence", "lead_seconds": "3600"}
    errors = [
        worker.metric(f"{p}abs_error_vehicles_per_hour_total", **shadow)
        for p in ("", "persistence_")
    ]
    assert errors[0] == errors[1] > 0

    service.send(road.messages(30, 1))
    wait_until(lambda: worker.metric("sensors") == 32)
    assert len(worker.samples("sensor_ok")) == 8
    other = start_worker(service, *flags)
    wait_ready(worker)
    wait_until(lambda: worker.metric("partitions") == other.metric("partitions") == 3)
    assert worker.metric("sensors") + other.metric("sensors") == 32
    assert worker.metric("sensors") < 32
    worker.send_signal(signal.SIGTERM)
    assert worker.wait(60) == 0
    wait_until(lambda: other.metric("sensors") == 32)
    assert other.metric("lag_messages") == other.metric("recoveries_total") == 0
