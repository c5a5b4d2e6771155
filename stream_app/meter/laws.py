"""The control laws. Flows are in veh/h; the controller keeps the results within its limits."""


def demand_capacity(capacity_veh_h: float, upstream_veh_h: float) -> float:
    """r = q_cap − q_in: fill the room that the motorway's own traffic leaves."""
    return capacity_veh_h - upstream_veh_h


def alinea(rate_veh_h: float, occupancy_pct: float, target_pct: float, gain_veh_h: float) -> float:
    """r(k) = r(k−1) + K_R (ô − o(k)), once for each new measurement."""
    return rate_veh_h + gain_veh_h * (target_pct - occupancy_pct)


def feed_forward(rate_veh_h: float, upstream_rise_veh_h: float, weight: float) -> float:
    """r − β Δq_in: give way to a rise in upstream flow before the occupancy shows it."""
    return rate_veh_h - weight * upstream_rise_veh_h


def damped(rate_veh_h: float, occupancy_rise_pct: float, gain_veh_h: float) -> float:
    """r − K_P (o(k) − o(k−1)): the proportional term of PI-ALINEA."""
    return rate_veh_h - gain_veh_h * occupancy_rise_pct


def hold_queue(
    arrivals_veh_h: float, queue_veh: float, wanted_veh: float, within_s: float
) -> float:
    """r = d − (ŵ − w) / T: HERO's rate for a ramp that is asked to keep a queue of ŵ."""
    return arrivals_veh_h - 3600 * (wanted_veh - queue_veh) / within_s
