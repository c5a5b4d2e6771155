-- Released migrations are never edited: a change is a new file with the next number.
-- `time` starts the interval that a row is about. Tables that are partitioned have one part a day.

CREATE TABLE offsets (
    topic text, partition integer, topic_id text NOT NULL, next_offset bigint NOT NULL,
    PRIMARY KEY (topic, partition)
);

CREATE TABLE sites (
    sensor_id text PRIMARY KEY, road text, name text, latitude float8, longitude float8
);

-- A reading, and what was then forecast for the next interval, about 15 minutes on, and the horizon.
CREATE TABLE flows (
    sensor_id text, time timestamptz, flow_veh_h float8 NOT NULL, interval_s integer NOT NULL,
    speed_km_h real, occupancy_pct real,
    first_veh_h real, first_lower real, first_upper real,
    near_s integer, near_veh_h real, near_lower real, near_upper real,
    far_s integer, far_veh_h real, far_lower real, far_upper real,
    sensor_ok boolean NOT NULL, warming_up boolean NOT NULL,
    PRIMARY KEY (sensor_id, time)
) PARTITION BY RANGE (time);

-- Room is left on each page, so that an update need not touch the index.
CREATE TABLE latest_flows (
    sensor_id text PRIMARY KEY, origin timestamptz NOT NULL, interval_s integer NOT NULL,
    valid_until timestamptz NOT NULL, model text NOT NULL, sensor_ok boolean NOT NULL,
    warming_up boolean NOT NULL, observed_veh_h float8 NOT NULL, flow_veh_h float8[] NOT NULL,
    lower_80 float8[] NOT NULL, upper_80 float8[] NOT NULL,
    lower_95 float8[] NOT NULL, upper_95 float8[] NOT NULL
) WITH (fillfactor = 45);

CREATE TABLE volatility (
    sensor_id text, time timestamptz, trend_veh_h real, lead_s integer,
    windows_min integer[], volatility_veh_h real[], forecast_veh_h real[],
    PRIMARY KEY (sensor_id, time)
) PARTITION BY RANGE (time);

-- Sums over the sound readings of all sensors, so that a month's accuracy is quick to draw.
CREATE TABLE accuracy (
    hour timestamptz, lead_s integer, forecasts bigint NOT NULL, inside_80 bigint NOT NULL,
    abs_error_veh_h float8 NOT NULL, persistence_abs_error_veh_h float8 NOT NULL,
    PRIMARY KEY (hour, lead_s)
);

CREATE TABLE alerts (
    id text PRIMARY KEY, sensor_id text NOT NULL, kind text NOT NULL, reason text,
    opened_at timestamptz NOT NULL, resolved_at timestamptz,
    observed_veh_h real, expected_veh_h real, message text NOT NULL
);
CREATE INDEX ON alerts (sensor_id, opened_at);
CREATE INDEX ON alerts (resolved_at);

CREATE TABLE speeds (
    sensor_id text, time timestamptz, speed_km_h real, filled_in boolean NOT NULL,
    PRIMARY KEY (sensor_id, time)
) PARTITION BY RANGE (time);

CREATE TABLE latest_speeds (
    sensor_id text PRIMARY KEY, origin timestamptz NOT NULL, interval_s integer NOT NULL,
    valid_until timestamptz NOT NULL, road text, position_km float8, distance_km float8,
    now_km_h float8, free_flow_km_h float8 NOT NULL, speed_km_h float8[] NOT NULL,
    lower_80 float8[] NOT NULL, upper_80 float8[] NOT NULL, congestion_probability float8[] NOT NULL
) WITH (fillfactor = 45);
CREATE INDEX ON latest_speeds (road);

-- Here `time` is the moment of leaving, which ends the interval that was observed.
CREATE TABLE travel_times (
    road text, time timestamptz, travel_time_s real, lower_80 real, upper_80 real,
    instantaneous_s real, usual_s real, free_flow_s real,
    PRIMARY KEY (road, time)
) PARTITION BY RANGE (time);

CREATE TABLE latest_travel_times (
    road text PRIMARY KEY, origin timestamptz NOT NULL, interval_s integer NOT NULL,
    valid_until timestamptz NOT NULL, length_km float8 NOT NULL, travel_time_s float8[] NOT NULL,
    lower_80 float8[] NOT NULL, upper_80 float8[] NOT NULL, usual_s float8[] NOT NULL
);

CREATE TABLE queues (
    id text PRIMARY KEY, road text NOT NULL, opened_at timestamptz NOT NULL,
    resolved_at timestamptz, tail_km real, head_km real, delay_s real, unusual boolean NOT NULL,
    sensor_ids text[] NOT NULL, message text NOT NULL
);
CREATE INDEX ON queues (road, opened_at);
CREATE INDEX ON queues (resolved_at);

CREATE TABLE queue_moves (
    id text, time timestamptz, state text NOT NULL, tail_km real, head_km real, delay_s real,
    PRIMARY KEY (id, time)
) PARTITION BY RANGE (time);

CREATE TABLE metering (
    ramp_id text, time timestamptz, rate_veh_h real NOT NULL, mode text NOT NULL, reason text,
    queue_veh real, wait_s real,
    PRIMARY KEY (ramp_id, time)
) PARTITION BY RANGE (time);

CREATE VIEW observed AS
SELECT sensor_id, time, flow_veh_h, speed_km_h, occupancy_pct, interval_s, sensor_ok FROM flows;

CREATE VIEW latest_forecast AS
SELECT sensor_id, origin + make_interval(secs => lead * interval_s) AS time,
    ahead.flow_veh_h, ahead.lower_80, ahead.upper_80, ahead.lower_95, ahead.upper_95,
    origin, valid_until, sensor_ok, warming_up
FROM latest_flows AS f,
    unnest(f.flow_veh_h, f.lower_80, f.upper_80, f.lower_95, f.upper_95)
    WITH ORDINALITY AS ahead (flow_veh_h, lower_80, upper_80, lower_95, upper_95, lead);

CREATE VIEW past_forecast AS
SELECT sensor_id, f.time + make_interval(secs => lead_s) AS time, made.flow_veh_h, lower_80,
    upper_80, f.time AS origin, lead_s, f.flow_veh_h AS persistence_veh_h, sensor_ok
FROM flows AS f, LATERAL (VALUES
    (interval_s, first_veh_h, first_lower, first_upper),
    (nullif(near_s, interval_s), near_veh_h, near_lower, near_upper),
    (nullif(far_s, near_s), far_veh_h, far_lower, far_upper)
) AS made (lead_s, flow_veh_h, lower_80, upper_80)
WHERE lead_s IS NOT NULL;

CREATE VIEW latest_speed AS
SELECT sensor_id, origin + make_interval(secs => lead * interval_s) AS time,
    ahead.speed_km_h, ahead.lower_80, ahead.upper_80, ahead.congestion_probability,
    road, position_km, origin, valid_until
FROM latest_speeds AS s,
    unnest(s.speed_km_h, s.lower_80, s.upper_80, s.congestion_probability)
    WITH ORDINALITY AS ahead (speed_km_h, lower_80, upper_80, congestion_probability, lead);

CREATE VIEW latest_travel_time AS
SELECT road, origin + make_interval(secs => lead * interval_s) AS time,
    ahead.travel_time_s, ahead.lower_80, ahead.upper_80, ahead.usual_s, origin, valid_until
FROM latest_travel_times AS t,
    unnest(t.travel_time_s, t.lower_80, t.upper_80, t.usual_s)
    WITH ORDINALITY AS ahead (travel_time_s, lower_80, upper_80, usual_s, lead);
