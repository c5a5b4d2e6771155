
// One sensor: its figures, its speed and flow with their forecasts, its volatility and its alerts.

const speedChart = new Chart(byId("speed"));
const flowChart = new Chart(byId("flow"));
const volatilityChart = new Chart(byId("volatility"));
const PAST_INTERVALS = [36, 72, 144, 288];
const CAVEATS = {
  sensor_fault: "This sensor is faulty. Any forecast shown is its usual pattern, not today's traffic.",
  late: "This sensor has sent nothing lately, while others have. Any forecast shown has expired.",
  warming_up: "This sensor is still learning its daily pattern. Trust its forecasts less for now.",
};

function showSensor({ sensor, zone, road_s: today }, wantedId) {
  const { flow, speed } = sensor ?? {};
  const id = sensor?.id ?? wantedId ?? "No sensor";
  setText("name", sensor?.name || id);
  byId("state").replaceChildren(tag(STATES[sensor?.state]) ?? "");
  setText("own-road", sensor?.road ? `on ${sensor.road}` : "");
  byId("own-road").href = roadLink(sensor?.road ?? "");
  byId("own-road").hidden = !sensor?.road;
  showCaveat("caveat", sensor ? CAVEATS[sensor.state] : "There is no recent forecast for a sensor with this id.");
  byId("flow-part").hidden = byId("json").hidden = !flow;
  byId("speed-part").hidden = !speed;
  byId("speed-part").classList.toggle("expired", speed?.current === false);
  byId("volatility-part").hidden = !(flow && sensor.volatility);
  byId("json").href = `api/forecast?sensor=${encodeURIComponent(id)}`;

  const clock = Clock.of(sensor?.zone ?? zone);
  const about = [
    sensor?.name && id,
    flow?.latest.model,
    flow && `every ${span(flow.latest.interval_s)}`,
    flow && sensor.zone !== zone && `times in ${clock.zone}`,
  ];
  setText("about", about.filter(Boolean).map((part) => `${part} ·`).join(" "));
  fill(byId("own-alerts"), withPeriods(sensor?.alerts ?? [], clock, today), () => [el("p", {})], (alert) => [
    alertTag(alert.kind, alert.resolved_s != null), el("time", {}, alert.period), alertWords(alert),
  ]);
  if (!flow && !speed) return;

  const { interval_s: interval } = (flow ?? speed).latest;
  const past = PAST_INTERVALS[choices("past", PAST_INTERVALS.map((count) => hours(count * interval)), 1)];
  const shades = sensor.alerts.map((alert) => shade(alert.kind, alert.opened_s, alert.resolved_s ?? (flow ?? speed).times_s.at(-1) + interval, interval));
  if (speed) {
    showSpeedFigures(speed, clock, today);
    showSpeed(speed, clock, past);
  }
  if (flow) {
    showFlowFigures(flow, speed, clock, today);
    showFlow(flow, speed, shades, clock, past);
    if (sensor.volatility) showVolatility(sensor.volatility, clock, past);
  }
}

/** The interval `lead` intervals after the last one observed. */
function leadPeriod({ latest: { interval_s: interval }, times_s: times }, lead, clock, today) {
  const start = times.at(-1) + lead * interval;
  return interval < 60 ? clock.time(start, true) : `${clock.moment(start, today)}–${clock.time(start + interval)}`;
}

function showSpeedFigures(speed, clock, today) {
  const { latest, near_lead: near } = speed;
  const one = (name, lead, kmH, remark) => figure(
    `${name} ${leadPeriod(speed, lead, clock, today)}`, whole(units.of(kmH)), units.speedName, remark,
    kmH != null && kmH < CONGESTED_SHARE * latest.free_flow_km_h ? "bad" : "",
  );
  const forecast = (lead) => one(
    "Forecast", lead, latest.speed_km_h[lead - 1],
    `80% band ${whole(units.of(latest.lower_80[lead - 1]))}–${whole(units.of(latest.upper_80[lead - 1]))}`,
  );
  const usual = speed.usual_km_h.at(-1);
  const against = `${usual == null ? "" : `usual ${whole(units.of(usual))} · `}free flow ${whole(units.of(latest.free_flow_km_h))}`;
  const chances = latest.congestion_probability;
  showFigures("speed-figures", [
    latest.observed_km_h == null
      ? one("Filled in", 0, latest.filled_km_h, "this sensor gave no sound speed")
      : one("Observed", 0, latest.observed_km_h, against),
    ...[...new Set([near, chances.length])].map(forecast),
    figure(
      "Chance of congestion", percent(chances[near - 1]), `in ${span(near * latest.interval_s)}`,
      near < chances.length ? `${percent(chances.at(-1))} in ${span(chances.length * latest.interval_s)}` : "",
    ),
  ]);
}

function showFlowFigures(flow, speed, clock, today) {
  const { latest, near_lead: near, record } = flow;
  const forecast = (lead) => figure(
    `Forecast ${leadPeriod(flow, lead, clock, today)}`, whole(latest.flow_veh_h[lead - 1]), "veh/h",
    `80% band ${whole(latest.lower_80[lead - 1])}–${whole(latest.upper_80[lead - 1])}`,
  );
  const occupancy = latest.occupancy_pct == null ? "" : `${whole(latest.occupancy_pct)}% occupancy`;
  const error = figure(
    `Recent ${span(near * latest.interval_s)} error`, whole(record?.mae_veh_h), "veh/h",
    record ? `persistence ${whole(record.persistence_mae_veh_h)} · ${whole(record.inside_80_pct)}% in band` : "too few forecasts yet",
  );
  if (record) error.title = `Mean absolute error of the last ${record.points} forecasts, and their share inside the 80% band`;
  showFigures("figures", [
    figure(`Observed ${leadPeriod(flow, 0, clock, today)}`, whole(latest.observed_veh_h), "veh/h", occupancy),
    !speed && latest.speed_km_h != null && figure("Speed", whole(units.of(latest.speed_km_h)), units.speedName, ""),
    ...[...new Set([near, latest.flow_veh_h.length])].map(forecast),
    error,
  ]);
}

/** A chart's times, and two ways to lay values along them. The fan opens from `hinge`, if any. */
function timeline({ latest, times_s: times }, past, hinge) {
  const now = times.at(-1);
  const ahead = latest.lower_80.map((_, i) => now + (i + 1) * latest.interval_s);
  const x = [...times.slice(-past), ...ahead];
  return {
    x,
    now,
    before: (values) => [...values.slice(-past), ...blanks(ahead.length)],
    after: (name) => [...blanks(x.length - ahead.length - 1), hinge, ...latest[name]],
  };
}

/** The speed events carry what is usual, and may be an interval behind the flow's. */
function usualAt(x, speed, name) {
  if (!speed) return [];
  const values = [...speed[name], ...speed.latest[name]];
  return x.map((at) => values[(at - speed.times_s[0]) / speed.latest.interval_s] ?? null);
}

function showSpeed(speed, clock, past) {
  const hinge = speed.latest.observed_km_h;
  const { x, now, before, after } = timeline(speed, past, hinge);
  const shown = (values) => values.map((kmH) => units.of(kmH));
  const filled = before(speed.filled_km_h);
  setText("speed-unit", units.speedName);
  speedChart.draw({
    x,
    now,
    axis: timeAxis(clock),
    unit: units.speedName,
    series: [
      { label: "Observed", colour: "ink", width: 1.75, y: shown(before(speed.observed_km_h)) },
      ...(filled.some((kmH) => kmH != null) ? [{ label: "Filled in", colour: "muted", width: 1.5, dashed: true, y: shown(filled) }] : []),
      ...fan("Forecast", ["speed_km_h", "lower_80", "upper_80"].map(after).map(shown), hinge == null ? null : now),
      ...usualLine(shown(usualAt(x, speed, "usual_km_h"))),
      { label: "Congested below", colour: "bad", width: 1, y: shown(x.map(() => CONGESTED_SHARE * speed.latest.free_flow_km_h)) },
    ],
  });
}

function showFlow(flow, speed, shades, clock, past) {
  const { latest, observed_veh_h: observed, earlier } = flow;
  const hinge = latest.sensor_ok ? latest.observed_veh_h : null; // a faulty reading is not to be believed
  const { x, now, before, after } = timeline(flow, past, hinge);
  const made = earlier[choices("earlier", earlier.map(({ lead_s: lead }) => `${span(lead)} earlier`), 0)];
  flowChart.draw({
    x,
    now,
    axis: timeAxis(clock),
    unit: "veh/h",
    series: [
      { label: "Observed", colour: "ink", width: 1.75, y: before(observed) },
      ...fan("Forecast", ["flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"].map(after), hinge == null ? null : now),
      ...usualLine(usualAt(x, speed, "usual_veh_h")),
      { label: `Forecast ${span(made.lead_s)} earlier`, colour: "earlier", width: 1.5, dashed: true, y: before(made.flow_veh_h) },
    ],
    shades,
  });
}

function showVolatility({ latest, times_s: times, past_veh_h: windows }, clock, past) {
  const now = times.at(-1);
  setText("volatility-lead", `with ${span(latest.lead_s)} of forecast`);
  volatilityChart.draw({
    x: [...times.slice(-past), now + latest.lead_s],
    now,
    axis: timeAxis(clock),
    unit: "veh/h",
    series: windows.map((values, i) => volatilityLine(latest.windows_min, i, [...values.slice(-past), latest.forecast_veh_h[i]])),
  });
}
