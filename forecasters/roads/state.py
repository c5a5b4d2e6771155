"""What a road's kernels remember, and the constants that they share."""

from typing import NamedTuple

import numpy as np

from forecasters.jit import Array, record

CONGESTED_BELOW = 0.6  # of free flow
SLOWEST_KM_H, FASTEST_KM_H = 3.0, 250.0
NEVER_S = -(1 << 60)

# The network forecasts at these leads, the knots; the leads between them are interpolated.
KNOTS_S = (0, 300, 600, 900, 1800, 2700, 3600, 7200)  # 0 stands for one interval
KNOTS = len(KNOTS_S)
ROW_S = 300  # the history keeps one interval in so many seconds
HISTORY_ROWS = 2304  # eight days
PENDING_ROWS = 26  # more than the last knot is ahead
SPEED_BINS, BIN_KM_H = 100, 2.5
FLOW_INPUTS = 12
TRIP_KNOTS, TRIP_INPUTS = 4, 4
REGIMES, TRIP_REGIMES = 8, 2  # see `regime`; the first is free and as usual

# One sensor in one interval, in bytes: see `history.pack`. Speeds are shares of free flow, and
# flows shares of the sensor's peak.
CELL = record(
    speed="u1",  # as observed or filled in
    next_speed="u1",  # one interval later
    filled="u1",
    level="u1",  # moving means of the speed, over about 4, 8 and 30 minutes
    earlier="u1",
    slow="u1",
    drift="u1",  # how far the speed has been from the usual one, over hours
    noise="u1",
    flow="u1",
    surplus="u1",  # how far the flow has been from the usual one
    usual="u1",
    usual_congested="u1",
    usual_flow="u1",
    usual_days="u1",
)
ROW = record(start_s="i8", second="i4", kind="i4")  # the local second of the day, and its kind

# One sensor at one time of one kind of day, in fixed point: see `usual`.
USUAL = record(speed="u2", congested="u2", flow="u2", days="u2")

SENSOR = record(
    readings="i8",  # speeds that were believed
    speed_counts=("f4", SPEED_BINS),
    free_flow_km_h="f8",
    peak_veh_h="f8",
    km_h="f8",  # in the last interval, as observed or filled in
    observed="?",
    working="?",  # it was observed, or rightly had no speed because no vehicle passed
    level_km_h="f8",
    earlier_km_h="f8",
    slow_km_h="f8",
    drift="f8",
    noise="f8",
    veh_h="f8",
    surplus="f8",
    offset="f8",  # its share of free flow, less that of the sensors beside it
    fill_error="f8",
    reported_km_h="f8",
    repeats="i8",  # of that very speed
    beside_then=("f8", 2),  # the speeds up and downstream when the repeats began
    missing="f8",  # usual vehicles that it has not counted, in a run of `missing_s`
    missing_s="i8",
    empty_s="i8",  # since that run became too long for chance
    unheard_s="i8",
    trickle_s="i8",  # for so much longer, its last vehicle shows that it works
    closed="?",
    issued=("f4", (PENDING_ROWS, KNOTS, 2)),  # 80% bands that wait for their outcome
    unblended=("f4", (PENDING_ROWS, 2, 2, 2)),  # likewise, the forecasts that `blend` mixed
    flow_forecast_veh_h="f8",
    flow_error="f8",
    flow_variance="f8",
    flow_inputs=("f4", FLOW_INPUTS),
    flow_weights=("f4", FLOW_INPUTS),
    flow_covariance=("f4", (FLOW_INPUTS, FLOW_INPUTS)),
)

TRIP = record(
    start_s="i8",
    driven_km="f8",
    sensor="i4",
    driving="?",
    issued=("f4", (TRIP_KNOTS, 3)),  # in seconds: as driven, and the band's two ends
    inputs=("f8", (TRIP_KNOTS, TRIP_INPUTS)),
    regimes=("u1", TRIP_KNOTS),
)

ROAD = record(
    last_s="i8",  # the start of the last interval
    heard_s="i8",  # the last interval with any speed
    intervals="i8",  # that had any speed
    rows="i8",  # ever written to the history
    random="u8",
    replays_owed="f8",
    updates="i8",
    # The factors that bring each side of a band to its 10%.
    widening=("f8", (REGIMES, KNOTS, 2)),
    trip_widening=("f8", (TRIP_REGIMES, TRIP_KNOTS, 2)),
    trip_weights=("f8", (TRIP_KNOTS, TRIP_INPUTS)),
    trip_covariance=("f8", (TRIP_KNOTS, TRIP_INPUTS, TRIP_INPUTS)),
    prior_crc="u4",  # of the weights that the network started from
)

PLACE = record(
    distance_km="f8",  # from the first sensor
    stretch_km="f8",  # the road that it stands for: halfway to each neighbour
    given_km_h="f8",  # free flow, or NaN
    gaps=("f4", 2),  # to its neighbours, as the network takes them
)

CLOCK = record(
    interval_s="i8",
    leads="i8",
    stride="i8",  # intervals for each row of the history
    knots=("i8", KNOTS),  # in intervals
    trip_knots=("i8", TRIP_KNOTS),
)

# How the network learns.
TRAINING = record(
    replays="f8",  # samples that are drawn from the history for each new one
    rate="f8",
    pull="f8",  # back towards the starting weights, as a share of the rate
    settling="f8",  # the weight of one step in the moving mean that forecasts
    bias_rate="f8",
)


class Memory(NamedTuple):
    """All that one road has learnt."""

    road: Array  # one ROAD
    rows: Array  # ROW [HISTORY_ROWS], a ring
    trips: Array  # TRIP, a ring: a car leaves with each row of the history
    weights: Array  # [3, those that this road learns]: see `network`
    blend: Array  # [regime, near or far, series, 2]: see `blend`
    sensors: Array  # SENSOR [sensor]
    usual: Array  # USUAL [kind of day and slot, sensor]
    cells: Array  # CELL [HISTORY_ROWS, sensor]
    biases: Array  # [2, sensor, first layer]: each sensor's own part of the network


def training(
    *,
    replays: float = 3,
    rate: float = 2e-3,
    pull: float = 0.1,
    settling: float = 0.005,
    bias_rate: float = 0.02,
) -> Array:
    return np.array([(replays, rate, pull, settling, bias_rate)], TRAINING)


def clock(interval_s: int, leads: int) -> Array:
    made = np.zeros(1, CLOCK)
    stride = max(1, round(ROW_S / interval_s))
    row_s = stride * interval_s
    rows = np.clip(np.rint(np.array(KNOTS_S) / row_s), 1, PENDING_ROWS - 1)
    made["interval_s"], made["leads"], made["stride"] = interval_s, leads, stride
    made["knots"] = [1, *(rows[1:] * stride)]
    made["trip_knots"] = 1 + stride * np.rint(np.array([0, 900, 1800, 3300]) / row_s)
    return made


def places(distance_km: Array, free_flow_km_h: Array) -> Array:
    made = np.zeros(len(distance_km), PLACE)
    gaps_km = np.concatenate([[0], np.diff(distance_km), [0]])
    made["distance_km"], made["given_km_h"] = distance_km, free_flow_km_h
    made["stretch_km"] = (gaps_km[:-1] + gaps_km[1:]) / 2
    gaps = np.log(np.clip(gaps_km, 0.2, 5))
    gaps[[0, -1]] = 2.5  # no neighbour at all
    made["gaps"] = np.column_stack([gaps[:-1], gaps[1:]]) / 2
    return made
