"""Fit the weights that every road's network starts from, on simulated motorways alone.

    python -m benchmarks.roads.fit forecasters/roads/prior.npy

Stored roads relearn their network from their history whenever that file changes.
"""

import argparse

import numpy as np

from benchmarks.roads.simulated import simulate
from forecasters.calendar import Calendar
from forecasters.roads import network, replay, state
from forecasters.roads.model import RoadModel, scratch


def road_with_history(seed: int) -> RoadModel:
    road = simulate(seed)
    model = RoadModel(road.distance_km, np.full(len(road.distance_km), np.nan), road.interval_s, 1)
    model.training = state.training(replays=0)
    model.step(road.start_s, road.observations, Calendar())
    return model


def fit(roads: int, steps: int) -> np.ndarray:
    """One network takes its steps on all the roads in turn, at a rate that falls to nothing."""
    start = network.untrained(seed=0)
    weights, zeros = np.stack([start, start, np.zeros_like(start)]), np.zeros_like(start)
    models = [road_with_history(seed) for seed in range(roads)]
    memories = [model.memory._replace(weights=weights) for model in models]
    shares = np.sqrt([len(model.places) for model in models])
    training = state.training(pull=0.005, settling=0.001, bias_rate=0)[0]
    turns = np.random.default_rng(0).choice(roads, steps, p=shares / shares.sum())
    for step, turn in enumerate(turns):
        model, memory = models[turn], memories[turn]
        memory.road["updates"], training["rate"] = step, 1e-3 * (1.02 - step / steps)
        replay.learn_batch(memory, model.clock[0], training, model.places, zeros, *scratch())
    return weights[network.SETTLED]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--roads", type=int, default=300)
    parser.add_argument("--steps", type=int, default=300_000)
    args = parser.parse_args()
    np.save(args.out, fit(args.roads, args.steps).astype(np.float16))
