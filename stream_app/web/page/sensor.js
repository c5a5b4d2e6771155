
// One sensor: its figures, its forecast fan, its volatility and its alerts.

const flowChart = new Chart(byId("flow"));
const volatilityChart = new Chart(byId("volatility"));
const PAST_INTERVALS = [36, 72, 144, 288];
const CAVEATS = {
  sensor_fault: "This sensor is faulty. Any forecast shown is its usual pattern, not today's traffic.",
  late: "This sensor has sent nothing lately, while others have. Any forecast shown has expired.",
  warming_up: "This sensor is still learning its daily pattern. Trust its forecasts less for now.",
};

const blanks = (count) => Array(count).fill(null);

/** Set a list's choices, keeping the place that was chosen. */
function choices(id, labels, otherwise) {
  const select = byId(id);
  if ([...select.options].map((option) => option.text).join() !== labels.join()) {
    const place = select.selectedIndex < 0 ? otherwise : select.selectedIndex;
    select.replaceChildren(...labels.map((label) => el("option", {}, label)));
    select.selectedIndex = Math.min(place, labels.length - 1);
  }
  return select.selectedIndex;
}

function showSensor({ sensor, zone, road_s: today }, wantedId) {
  const flow = sensor?.flow;
  const id = sensor?.id ?? wantedId ?? "No sensor";
  setText("name", id);
  byId("state").replaceChildren(tag(STATES[sensor?.state]) ?? "");
  const caveat = sensor ? CAVEATS[sensor.state] : "There is no recent forecast for a sensor with this id.";
  setText("caveat", caveat ?? "");
  byId("caveat").hidden = !caveat;
  byId("flow-part").hidden = byId("json").hidden = !flow;
  byId("volatility-part").hidden = !(flow && sensor.volatility);
  byId("json").href = `api/forecast?sensor=${encodeURIComponent(id)}`;

  const clock = Clock.of(sensor?.zone ?? zone);
  const ownZone = sensor?.zone === zone ? "" : ` · times in ${clock.zone}`;
  setText("about", flow ? `${flow.latest.model} · every ${span(flow.latest.interval_s)}${ownZone} ·` : "");
  const alerts = (sensor?.alerts ?? []).map((alert) => ({ ...alert, period: alertPeriod(alert, clock, today) }));
  fill(byId("own-alerts"), alerts, () => el("p", {}), (alert) => [
    alertTag(alert.kind, alert.resolved_s != null), el("time", {}, alert.period), alert.message,
  ]);
  if (!flow) return;

  const { interval_s: interval } = flow.latest;
  const hours = (seconds) => (seconds % 3600 ? `${whole(seconds / 60)} min` : `${seconds / 3600} h`);
  const past = PAST_INTERVALS[choices("past", PAST_INTERVALS.map((count) => hours(count * interval)), 1)];
  showFigures(flow, clock, today);
  showFlow(flow, sensor.alerts, clock, past);
  if (sensor.volatility) showVolatility(sensor.volatility, clock, past);
}

function showFigures({ latest, times_s: times, near_lead: near, record }, clock, today) {
  const { interval_s: interval, flow_veh_h: flows } = latest;
  const figure = (name, value, remark) => el("div", {},
    el("dt", {}, name),
    el("dd", { class: "value" }, whole(value), " ", el("span", { class: "unit" }, "veh/h")),
    el("dd", { class: "muted" }, remark));
  const period = (lead) => {
    const start = times.at(-1) + lead * interval;
    return interval < 60 ? clock.time(start, true) : `${clock.moment(start, today)}–${clock.time(start + interval)}`;
  };
  const measured = [
    latest.speed_km_h != null && `${whole(latest.speed_km_h)} km/h`,
    latest.occupancy_pct != null && `${whole(latest.occupancy_pct)}% occupancy`,
  ];
  const forecast = (lead) => figure(
    `Forecast ${period(lead)}`,
    flows[lead - 1],
    `80% band ${whole(latest.lower_80[lead - 1])}–${whole(latest.upper_80[lead - 1])}`,
  );
  const figures = el("div", {},
    figure(`Observed ${period(0)}`, latest.observed_veh_h, measured.filter(Boolean).join(" · ")),
    ...[...new Set([near, flows.length])].map(forecast),
    figure(
      `Recent ${span(near * interval)} error`,
      record?.mae_veh_h,
      record ? `persistence ${whole(record.persistence_mae_veh_h)} · ${whole(record.inside_80_pct)}% in band` : "too few forecasts yet",
    ));
  if (record) figures.lastChild.title = `Mean absolute error of the last ${record.points} forecasts, and their share inside the 80% band`;
  if (figures.textContent !== byId("figures").textContent) byId("figures").replaceChildren(...figures.children);
}

function showFlow({ latest, times_s: times, observed_veh_h: observed, earlier }, alerts, clock, past) {
  const { interval_s: interval } = latest;
  const now = times.at(-1);
  const ahead = latest.flow_veh_h.map((_, i) => now + (i + 1) * interval);
  const x = [...times.slice(-past), ...ahead];
  const before = (values) => [...values.slice(-past), ...blanks(ahead.length)];
  // The fan opens from the last reading, unless that reading is not to be believed.
  const hinge = latest.sensor_ok ? latest.observed_veh_h : null;
  const after = (name) => [...blanks(x.length - ahead.length - 1), hinge, ...latest[name]];
  const made = earlier[choices("earlier", earlier.map(({ lead_s: lead }) => `${span(lead)} earlier`), 0)];
  flowChart.draw({
    x,
    now,
    axis: timeAxis(clock),
    unit: "veh/h",
    series: [
      { label: "Observed", colour: "ink", width: 1.75, y: before(observed) },
      ...fan("Forecast", ["flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95"].map(after), hinge == null ? null : now),
      { label: `Forecast ${span(made.lead_s)} earlier`, colour: "earlier", width: 1.5, dashed: true, y: before(made.flow_veh_h) },
    ],
    shades: alerts.map((alert) => shade(alert.kind, alert.opened_s, alert.resolved_s ?? now + interval, interval)),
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
