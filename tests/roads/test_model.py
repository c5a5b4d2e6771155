import io

import numpy as np
import pytest

from forecasters.calendar import Calendar
from forecasters.roads import intake, memory, network, speed, state, travel
from forecasters.roads.direction import upstream_evidence
from forecasters.roads.model import RoadModel

DAY, MONDAY_S = 288, 4 * 86_400


def seen(km_h, veh_h=1200.0):
    observations = np.full(km_h.shape, np.nan, intake.OBSERVATION)
    observations["km_h"], observations["veh_h"] = km_h, veh_h
    return observations


def model(sensors, interval_s=300, leads=12, free_flow_km_h=100.0):
    return RoadModel(np.arange(float(sensors)), np.full(sensors, free_flow_km_h), interval_s, leads)


def run(road, observations, first=0):
    start_s = MONDAY_S + road.interval_s * (first + np.arange(len(observations)))
    return road.step(start_s, observations, Calendar())


def waves(steps, sensors, seed=0):
    """Jams that start at random at the last sensor, and move back by a sensor an interval."""
    random = np.random.default_rng(seed)
    jam = np.convolve(random.random(steps + sensors) < 0.03, np.ones(6))[: steps + sensors] > 0
    km_h = np.column_stack([np.where(jam[s : s + steps], 30.0, 100.0) for s in range(sensors)])
    return km_h + random.normal(0, 2, km_h.shape)


def test_a_car_meets_the_speeds_of_the_time_at_which_it_gets_there():
    # Stretches of 2, 4 and 2 km. 2 km at 60 take 120 s; then 3 km at 60 until 300 s, and 1 km at
    # 30 until 420 s; then 1 km at 20 until 600 s, and the last at 120.
    places = state.places(np.array([0.0, 4, 8]), np.full(3, np.nan))
    field = np.array([[[60, 5, 5]], [[60, 30, 5]], [[5, 20, 120]]], np.float32)
    assert travel.drive(field, 0, places, 0, 300) == pytest.approx(630)


def test_the_networks_gradient_is_that_of_plain_numpy():
    random, work, weights = np.random.default_rng(0), network.Workspace.new(), network.untrained(1)
    work.inputs[:] = random.normal(size=work.inputs.shape)
    work.d_outputs[:] = random.normal(size=work.d_outputs.shape)
    biases = np.zeros((2, 1, network.FIRST), np.float32)
    network.forward(work, network.BATCH, weights, weights, biases[0])
    network.descend(work, np.stack([weights] * 3), weights, biases, 0, state.training()[0])

    parts = np.split(weights, [network.SECOND_AT, network.LAST_AT])
    widths = network.FIRST, network.SECOND, network.OUTPUTS
    layers = [part.reshape(-1, width) for part, width in zip(parts, widths, strict=True)]
    below, values = [], work.inputs
    for layer in layers:
        below.append(np.column_stack([values, np.ones(len(values))]))
        values = np.maximum(outputs := below[-1] @ layer, 0)
    gradients, slope = [], work.d_outputs
    for layer, inputs in zip(layers[::-1], below[::-1], strict=True):
        gradients.insert(0, (inputs.T @ slope).ravel())
        slope = (slope @ layer[:-1].T) * (inputs[:, :-1] > 0)
    np.testing.assert_allclose(work.outputs, outputs, atol=1e-5)
    np.testing.assert_allclose(work.gradient, np.concatenate(gradients), atol=1e-4)


def test_it_learns_that_a_jam_ahead_is_coming_and_its_bands_hold():
    km_h = waves(6 * DAY, 8)
    forecast = run(model(8), seen(km_h)).speeds[-2 * DAY - 1 : -1, :6, :, 0]
    last, actual = km_h[-2 * DAY - 1 : -1, :6], km_h[-2 * DAY :, :6]
    assert abs(forecast[..., speed.SPEED] - actual).mean() < 0.5 * abs(last - actual).mean()
    assert forecast[..., speed.CONGESTION][(last > 60) & (actual < 60)].mean() > 0.8
    inside = (forecast[..., speed.LOWER] <= actual) & (actual <= forecast[..., speed.UPPER])
    assert inside.mean() == pytest.approx(0.8, abs=0.06)


def test_the_flow_that_surprised_the_sensor_upstream_is_expected_next():
    surprises = np.random.default_rng(0).normal(0, 200, 2 * DAY + 1)
    observations = seen(np.full((2 * DAY, 2), 100.0))
    observations["veh_h"] = 2000 + np.column_stack([surprises[1:], surprises[:-1]])
    observations["forecast_veh_h"] = 2000
    forecast = run(model(2), observations).sites["next_flow_veh_h"][DAY:-1]
    errors = abs(forecast - observations["veh_h"][DAY + 1 :]).mean(axis=0)
    assert errors[1] < 0.2 * errors[0] < 0.2 * 1.05 * abs(surprises[DAY + 2 :]).mean()


def test_a_missing_speed_is_filled_in_by_distance_and_widens_the_band():
    road = RoadModel(np.array([0.0, 1, 4]), np.full(3, 100.0), 300, 1)
    steps = run(road, seen(np.array([[100, np.nan, 60]])))
    assert steps.sites["km_h"].tolist() == [[100, pytest.approx(90), 60]]
    assert steps.sites["observed"].tolist() == [[True, False, True]]
    assert steps.speeds[0, 1, speed.UPPER, 0] - steps.speeds[0, 1, speed.LOWER, 0] > 30


def test_a_speed_that_sticks_while_a_jam_passes_is_not_believed():
    km_h = np.random.default_rng(0).normal(100, 2, (30, 3))
    km_h[20:] -= 70
    km_h[:, 1] = 97
    sites = run(model(3), seen(km_h)).sites[:, 1]
    assert sites["observed"][:20].all() and not sites["observed"][22:].any()
    assert sites["km_h"][-1] < 40


def test_the_speed_of_no_vehicles_is_a_placeholder_unless_one_stands_on_the_detector():
    observations = seen(np.array([[100.0, 100, 100], [100, 0, 0]]))
    observations["veh_h"][1, 1:], observations["occupancy_pct"][1, 1:] = 0, (0, 95)
    sites = run(model(3), observations).sites[1]
    assert sites["observed"].tolist() == [True, False, True]
    assert sites["km_h"][2] == 0 and sites["working"].all()


def test_free_flow_is_learnt_from_the_quick_times():
    sites = run(model(4, free_flow_km_h=np.nan), seen(waves(DAY, 4))).sites[-1]
    assert sites["free_flow_km_h"] == pytest.approx(102, abs=2)


@pytest.mark.parametrize("seed", range(12))
def test_any_readings_give_ordered_finite_forecasts_however_they_are_batched_and_stored(seed):
    random = np.random.default_rng(seed)
    sensors, interval_s = random.choice([1, 2, 5, 40]), int(random.choice([10, 60, 420, 900, 3600]))
    leads, shape = int(random.choice([1, 12, 120])), (150, sensors)
    observations = seen(random.choice([np.nan, 0, 1e-9, 4, 60, 100, 249, 1e9], shape))
    observations["veh_h"] = random.choice([np.nan, 0, 1, 2000, 39_000], shape)
    observations["forecast_veh_h"] = random.choice([np.nan, 0, 2000], shape)
    start_s = interval_s * random.choice([1, 1, 1, 1, 2, 5000], 150).cumsum()
    distance_km = np.append(0, random.choice([0, 0.01, 1, 20], sensors - 1).cumsum())

    def new():
        return RoadModel(distance_km, np.full(sensors, np.nan), interval_s, leads)

    whole, first, second = new().step(start_s, observations, Calendar()), new(), new()
    first.step(start_s[:77], observations[:77], Calendar())
    second.load(first.dump())
    rest = second.step(start_s[77:], observations[77:], Calendar())
    np.testing.assert_array_equal(rest.speeds, whole.speeds[77:])
    np.testing.assert_array_equal(rest.trips, whole.trips[77:])

    km_h, lower, upper, chance = np.moveaxis(whole.speeds[whole.road["answered"]], 2, 0)[:4]
    assert len(km_h) and ((lower >= 0) & (lower <= km_h) & (km_h <= upper) & (upper <= 250)).all()
    assert ((chance >= 0) & (chance <= 1)).all()
    limit = 0.6 * whole.sites["free_flow_km_h"][whole.road["answered"], :, None]
    for quantile, below in (lower, 0.1), (km_h, 0.5), (upper, 0.9):
        assert ((chance - below) * (limit - quantile) > -1e-4).all()
    time_s, quickest, slowest, _ = np.moveaxis(whole.trips[whole.road["timed"]], 1, 0)
    assert ((quickest > 0) & (quickest <= time_s) & (time_s <= slowest) & (slowest < 1e9)).all()


def test_stored_state_opens_when_fields_have_come_and_gone():
    old = model(4)
    run(old, seen(waves(50, 4)))
    sensors = np.zeros(4, [("retired", "f8"), ("readings", "i4")])
    sensors["readings"] = 50
    np.savez(file := io.BytesIO(), **old.memory._replace(sensors=sensors)._asdict())
    (new := model(4)).load(file.getvalue())
    assert new.memory.sensors["readings"].tolist() == [50] * 4
    assert (new.memory.weights == old.memory.weights).all()


def test_under_other_starting_weights_the_network_starts_over_and_the_history_stays():
    old = model(4)
    run(old, seen(waves(50, 4)))
    old.memory.road["prior_crc"] += 1
    (new := model(4)).load(old.dump())
    assert (new.memory.weights[0] == memory.prior()).all()
    assert (new.memory.cells == old.memory.cells).all()


def test_jams_that_run_forwards_show_that_the_order_is_reversed():
    start_s, share = 300 * np.arange(3 * DAY), waves(3 * DAY, 5) / 100
    assert upstream_evidence(start_s, share, 300) > 5
    assert upstream_evidence(start_s, share[:, ::-1], 300) < -5
    assert upstream_evidence(start_s, share.clip(0.9), 300) == 0


@pytest.mark.parametrize("daily_jam", [False, True])
def test_a_standstill_unlike_anything_learnt_is_followed(daily_jam):
    random, steps = np.random.default_rng(0), 10 * DAY + 170
    km_h, veh_h = random.normal(100, 1, (steps, 8)), random.normal(3000, 100, (steps, 8))
    if daily_jam:
        km_h[(np.arange(steps) - 96) % DAY < 9, 2:6] -= 55
    for s in range(2, 6):  # it grows back from the sixth sensor
        km_h[-2 * s :, s], veh_h[-2 * s :, s] = random.normal(6, 0.5, 2 * s), 1000
    veh_h[-10:, 6:] = 1000
    made = run(model(8), seen(km_h, veh_h))
    forecast, lower, upper, chance = made.speeds[-3:, 3:6, :4, 0].transpose(2, 0, 1)
    assert (forecast < 12).all() and (lower < 6).all() and (upper > 6).all()
    assert (chance > 0.9).all()
    sign_s, (time_s, _, slowest_s, _) = made.road["instantaneous_s"][-1], made.trips[-1, :, 0]
    assert time_s > 0.5 * sign_s and slowest_s > 0.8 * sign_s  # it may clear during the trip
