"""Random simulated motorways, on which the speed network's starting weights are fitted.

Each is a cell transmission model (Daganzo, 1994) with ramps, bottlenecks whose capacity drops once
a queue forms, and blockages. Its sensors are biased and noisy, and lose readings.
"""

from typing import NamedTuple

import numba
import numpy as np

from forecasters.roads.intake import OBSERVATION

CELL_KM, STEP_S, DAY_MIN = 0.45, 12, 1440
MONDAY_S = 4 * 86_400


class SimulatedRoad(NamedTuple):
    distance_km: np.ndarray
    interval_s: int
    start_s: np.ndarray
    observations: np.ndarray


def simulate(seed: int) -> SimulatedRoad:
    random = np.random.default_rng(seed)
    days, sensors = random.integers(3, 22), random.choice([1, 3, 5, 8, 12, 16, 20, 24])
    gaps = np.maximum(1, random.exponential(random.uniform(1, 4), sensors).round()).astype(int)
    at = 6 + np.cumsum(gaps)
    cells, first_day = at[-1] + random.integers(2, 12), random.integers(7)
    demand = _demand(random, days, first_day)
    # Ramps make each cell's share of the demand differ, and differently at each time of day.
    ramps = np.where(random.random(cells) < 0.25, random.normal(0, 0.05, cells), 0)
    swing = np.where(ramps != 0, random.normal(0, 0.03, cells), 0)
    clock = np.sin(np.arange(len(demand)) * 2 * np.pi / DAY_MIN + random.uniform(0, 6.3))
    ramps = (
        ramps
        + np.outer(clock, swing)
        + (ramps != 0) * _wander(random, len(demand), cells, 15, 0.012)
    )
    capacity = np.exp(np.cumsum(ramps.mean(axis=0))) * random.uniform(1.1, 1.25, cells)
    for cell in random.integers(at[0], cells, random.integers(1, 4)):
        capacity[cell] *= random.uniform(0.78, 0.92)
    capacity = capacity * np.exp(_wander(random, len(demand), cells, 6, random.uniform(0.02, 0.07)))
    for _ in range(random.poisson(days * cells * random.uniform(0.005, 0.04))):
        start = random.choice(len(demand), p=demand**2 / (demand**2).sum())
        minutes = int(random.lognormal(3.4, 0.8))
        capacity[start : start + minutes, random.integers(cells)] *= random.uniform(0.25, 0.85)
    weather = 1 - np.maximum(_wander(random, len(demand), 1, 300, 0.06) - 0.06, 0)
    shape = random.uniform(0.13, 0.3), random.uniform(0.04, 0.2), random.uniform(0.05, 0.3)
    flow, density = _drive(demand, ramps, capacity * weather, *shape, random.uniform(0, 0.5))
    minutes = random.choice([1, 1, 2, 5, 5, 5, 5, 5, 5, 10, 15])
    observations = _measure(random, flow[:, at] * weather, density[:, at], minutes)
    start_s = MONDAY_S + first_day * 86_400 + np.arange(len(observations)) * minutes * 60
    return SimulatedRoad((at - at[0]) * CELL_KM, int(minutes) * 60, start_s, observations)


def _wander(random, steps: int, columns: int, memory: float, deviation) -> np.ndarray:
    """Noise that forgets over `memory` steps."""
    return _remember(random.normal(size=(steps, columns)), np.exp(-1 / memory)) * deviation


@numba.njit(cache=True)
def _remember(noise, kept):
    for t in range(1, len(noise)):
        for column in range(noise.shape[1]):
            noise[t, column] = kept * noise[t - 1, column] + (1 - kept**2) ** 0.5 * noise[t, column]
    return noise


def _demand(random, days: int, first_day: int) -> np.ndarray:
    """For each minute, as a share of a usual capacity."""
    hour = np.arange(DAY_MIN) / 60

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    daytime = 1 / (1 + np.exp(2 * (6 - hour))) / (1 + np.exp(0.8 * (hour - random.uniform(20, 22))))
    morning, evening = random.normal(7.7, 0.6), random.normal(16.7, 0.8)
    heights, widths = random.uniform(0.1, 0.5, 2), random.uniform([0.7, 1], [1.5, 2.5])
    base, weekend = random.uniform(0.5, 0.85), random.uniform(0.55, 0.95)
    by_weekday = random.normal(0, 0.02, 7) + np.array([-2, 0, 0, 1, 1, 0, -8]) / 100

    def workday(shift: float, scales: np.ndarray) -> np.ndarray:
        peaks = bump(morning + shift / 2, widths[0]), bump(evening + shift, widths[1])
        return 0.05 + base * daytime + (heights * scales) @ np.array(peaks)

    peak, made = workday(0, np.ones(2)).max(), []
    for day in range(first_day, first_day + days):
        if day % 7 > 4 or random.random() < 0.03:
            shape = 0.06 + weekend * bump(14.5, 4.8)
        else:
            shape = (
                workday(random.normal(-0.5 * (day % 7 == 4), 0.25), random.normal(1, 0.12, 2))
                / peak
            )
        made.append(shape * (1 + by_weekday[day % 7]))
    demand = np.concatenate(made) * random.uniform(0.8, 1.25)
    noise = _wander(random, len(demand), 1, 200, 0.03) + _wander(random, len(demand), 1, 5, 0.04)
    return demand * np.exp(noise[:, 0])


@numba.njit(cache=True)
def _drive(demand, ramps, capacity, wave, drop, slowing, diversion):
    """Each minute's flow and density, in units that make free flow and a usual capacity 1."""
    minutes, cells = capacity.shape
    flows, densities = np.zeros((minutes, cells)), np.zeros((minutes, cells))
    lanes = np.array([np.median(capacity[::30, c]) for c in range(cells)])
    lanes = np.array([lanes[max(c - 2, 0) : c + 3].max() for c in range(cells)])
    density, waiting, queued, steps = np.zeros(cells), 0.0, 0.0, 60 // STEP_S
    reach = 110 * STEP_S / 3600 / CELL_KM
    for t in range(minutes):
        # Drivers go another way when the queue is long.
        queued += 0.05 * (np.sum(density > 1.5 * lanes) / 20 - queued)
        for _ in range(steps):
            waiting = min(waiting + demand[t] * (1 - min(diversion * queued, 0.4)), 30.0)
            offered = min(waiting, lanes[0])
            for c in range(cells + 1):
                passed = offered
                if c < cells:
                    room = wave * (lanes[c] * (1.2 + 1 / wave) - density[c])
                    jammed = min(max(density[c - 1] / lanes[c - 1] - 1.2, 0.0), 1.0) if c else 0.0
                    room = min(room, capacity[t, c] * (1 - drop * jammed))
                    passed = max(min(offered, room / (1 + ramps[t, c])), 0.0)
                    load = min(density[c] / lanes[c], 1.2)
                    offered = min(density[c] * (1 - slowing * (load / 1.2) ** 3), 1.1 * lanes[c])
                    densities[t, c] += density[c] / steps
                    density[c] += reach * passed * (1 + ramps[t, c])
                if c:
                    density[c - 1] -= reach * passed
                    flows[t, c - 1] += passed / steps
                else:
                    waiting -= passed
    return flows, densities


def _measure(random, flow: np.ndarray, density: np.ndarray, minutes: int) -> np.ndarray:
    steps, sensors = flow.shape
    share = np.clip((flow + 1e-4) / (density + 1e-4), 0.02, 1)
    slow = np.clip(1.6 * (0.95 - share), 0, 1)
    # Stop-and-go waves, which run upstream.
    waves = _wander(random, steps + 2 * sensors, 1, 3, random.uniform(0, 0.25))[:, 0]
    waves = np.column_stack([waves[2 * s : 2 * s + steps] for s in range(sensors)])
    noise = slow * (waves + _wander(random, steps, sensors, 3, random.uniform(0.03, 0.2)))
    noise += _wander(random, steps, sensors, 400, random.uniform(0.002, 0.025, sensors))
    noise += _wander(random, steps, 1, 100, random.uniform(0.003, 0.02))
    noise += _wander(random, steps, 1, 5, random.uniform(0.003, 0.02))
    night = np.cos((np.arange(steps)[:, None] / DAY_MIN - 0.1) * 2 * np.pi).clip(0) ** 2
    noise -= night * random.uniform(-0.02, 0.12)
    km_h = share ** (random.uniform(0.6, 1.1) * random.uniform(0.8, 1.2, sensors)) * np.exp(noise)
    km_h *= random.uniform(90, 125) * random.normal(1, 0.04, sensors)

    def summed(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, minutes, sensors).sum(axis=1)

    mean = summed(flow) * random.uniform(30, 150) * random.uniform(0.8, 1.2, sensors)
    count = np.maximum(mean + random.normal(size=mean.shape) * np.sqrt(mean) * 0.8, 0).round()
    km_h = summed(km_h * (flow + 1e-6)) / summed(flow + 1e-6)
    km_h *= 1 + random.normal(size=count.shape) * random.uniform(0.04, 0.2) / np.sqrt(count + 1)
    lost = _wander(random, len(count), sensors, 30, 1) > random.uniform(1.5, 4, sensors)
    observations = np.full(count.shape, np.nan, OBSERVATION)
    observations["veh_h"] = np.where(lost, np.nan, count * 60 / minutes)
    observations["km_h"] = np.where(lost, np.nan, km_h)
    return observations
