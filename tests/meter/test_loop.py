"""The whole loop: SUMO's detectors, Kafka, the worker, the meter, SUMO's signal."""

from contextlib import closing

import pytest

from benchmarks.metering import merge
from benchmarks.metering.loop import TODAY_S
from stream_app.events import Metering
from stream_app.subscriber import Subscription
from tests.subscriber.events import at
from tests.support.service import wait_until

SEED, MINUTES = 1, 18


def reading(sensor_id, start_s, **fields):
    return {"sensor_id": sensor_id, "timestamp": at(start_s).isoformat(), **fields}


def past():
    """The upstream counts of 14 earlier mornings, and of today's hour before the peak."""
    for day in range(14, -1, -1):
        counts = merge.free_flow_counts(SEED + day, "upstream").tolist()
        for minute, count in enumerate(counts if day else counts[:60], -60):
            start_s = TODAY_S - day * 86400 + 60 * minute
            yield reading("upstream", start_s, count=count, learn_only=True)


def test_the_signal_holds_back_traffic_as_the_forecast_rises(service, tmp_path):
    (roads := tmp_path / "roads.csv").write_text(merge.ROADS_CSV)
    flags = "--interval", "1min", "--horizon", "10min", "--grace", "0s"  # the history has gaps
    service.start("run", *flags, "--roads", roads, "--partitions", 1)
    service.partitions("readings")
    service.send(past())
    ramp = "--ramp=arrivals", "--passage=passage", "--capacity=2900"
    service.start("meter", "--roads", roads, *ramp, "--event-time")
    advices, arrived_veh, on_ramp_veh = {}, [], []

    with (
        Subscription(Metering, start="earliest", settings=service.settings()) as topic,
        closing(merge.Merge(merge.build_network(tmp_path), tmp_path, SEED)) as road,
    ):

        def advice_now():
            advices.update((advice.issued_at, advice) for advice in topic.poll(0.1))
            return advices.get(at(TODAY_S + road.time_s))

        wait_until(lambda: topic.poll(0.1), what="meter")
        road.run(60, cycle_s=None)
        followed = []
        for _ in range(MINUTES):
            measured, start_s = road.readings(), TODAY_S + road.time_s - 60
            arrived_veh.append(measured["arrivals"]["count"])
            on_ramp_veh.append(road.on_ramp_veh)
            service.send(reading(name, start_s, **fields) for name, fields in measured.items())
            for _ in range(2):
                followed.append(advice := wait_until(advice_now))
                road.run(30, None if advice.mode == "off" else advice.cycle_s)

    modes = [advice.mode for advice in followed]
    assert "metering" in modes and "fallback" not in modes[2:]
    assert followed[-1].road == "motorway"
    assert followed[-1].upstream_veh_h > followed[0].upstream_veh_h + 500
    # A queue stood in the last three minutes, so the signal alone set the ramp's flow.
    assert min(on_ramp_veh[-4:]) > 10
    passed_veh = sum(arrived_veh[-3:]) + on_ramp_veh[-4] - on_ramp_veh[-1]
    advised_veh = sum(advice.rate_veh_h for advice in followed[-8:-2]) * 30 / 3600
    assert passed_veh == pytest.approx(advised_veh, abs=4)
    assert followed[-2].queue_veh == pytest.approx(on_ramp_veh[-1], abs=12)  # some still roll
