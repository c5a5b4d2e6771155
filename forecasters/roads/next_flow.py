"""The next interval's flow: a sensor's own forecast, corrected by its neighbours' last errors.

Vehicles that surprised the sensors upstream arrive here next, and a queue downstream holds them
back. A Kalman filter learns each sensor's weights.
"""

import math

import numpy as np

from forecasters import kalman
from forecasters.jit import Array, batch_kernel
from forecasters.roads.state import FLOW_INPUTS

START_VARIANCE = 0.01  # of each weight
_DRIFT = 1e-6
_VARIANCE_RATE = 0.05
_OUTLIER = 2.5  # standard deviations
_NEIGHBOURS = (-5, -4, -3, -2, -1, 0, 1, 2)


@batch_kernel
def step(sensors: Array, observations: Array, unbroken: bool, gain: Array, out: Array) -> None:
    """`unbroken`: the last step was for the interval just before this one."""
    n = len(sensors)
    for s in range(n):
        sensor = sensors[s]
        error_veh_h = observations[s].veh_h - sensor.flow_forecast_veh_h
        sensor.flow_error = 0.0
        if not unbroken or error_veh_h != error_veh_h:
            continue
        # In units of a count's own noise, so that night and day share their weights.
        error = error_veh_h / _noise(sensor.flow_forecast_veh_h)
        rate = max(_VARIANCE_RATE, 1 / (sensor.readings + 1)) if sensor.flow_variance else 1.0
        sensor.flow_variance += rate * (error * error + 1e-3 - sensor.flow_variance)
        limit = _OUTLIER * math.sqrt(sensor.flow_variance)
        sensor.flow_error = min(max(error, -2 * limit), 2 * limit)
        weights, inputs, covariance = (
            sensor.flow_weights,
            sensor.flow_inputs,
            sensor.flow_covariance,
        )
        for i in range(FLOW_INPUTS):
            error -= weights[i] * inputs[i]
            covariance[i, i] += np.float32(_DRIFT * (covariance[i, i] < START_VARIANCE))
        noise = sensor.flow_variance * max(1.0, abs(error) / (0.4 * limit))
        kalman.update(weights, covariance, inputs, error, noise, gain)
    for s in range(n):
        sensor = sensors[s]
        sensor.flow_forecast_veh_h = forecast_veh_h = observations[s].forecast_veh_h
        inputs = sensor.flow_inputs
        inputs[:] = 0
        for i, away in enumerate(_NEIGHBOURS):
            if 0 <= s + away < n:
                inputs[i] = sensors[s + away].flow_error
        for i, away in enumerate((-1, 0, 1, 2)):
            other = sensors[min(max(s + away, 0), n - 1)]
            slowing = (other.level_km_h - other.earlier_km_h) / other.free_flow_km_h
            inputs[len(_NEIGHBOURS) + i] = 20 * slowing * math.sqrt(sensor.flow_variance)
        correction = 0.0
        for i in range(FLOW_INPUTS):
            correction += sensor.flow_weights[i] * inputs[i]
        better_veh_h = forecast_veh_h + correction * _noise(forecast_veh_h)
        out[s].next_flow_veh_h = 0.0 if better_veh_h < 0 else better_veh_h


@batch_kernel
def _noise(veh_h: float) -> float:
    return math.sqrt(veh_h + 60)
