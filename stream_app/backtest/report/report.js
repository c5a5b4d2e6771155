
// The report's charts and their controls.

const report = JSON.parse(byId("data").textContent);
const charts = Object.fromEntries(
  [...document.querySelectorAll(".chart")].map((host) => [host.id, new Chart(host)]),
);
const RIVAL_COLOURS = ["forecast", "earlier", "green", "violet", "pink"];
const MISSING = 0xffff;

/** Replace a list's choices, keeping the one that was chosen if it is still there. */
function offer(id, labels, otherwise = 0) {
  const select = byId(id);
  const kept = labels.indexOf(select.selectedOptions[0]?.textContent);
  select.replaceChildren(...labels.map((label) => el("option", {}, label)));
  select.selectedIndex = kept < 0 ? otherwise : kept;
}

const chosen = (id) => byId(id).selectedIndex;
const offerLeads = (id, leads) =>
  offer(id, leads.map((lead) => `${span(lead)} ahead`), Math.max(leads.findIndex((s) => s >= 900), 0));

/** The reverse of traces.py's _compress: a list of series. */
async function unpack({ packed, length }) {
  const zipped = new Blob([Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0))]);
  const stream = zipped.stream().pipeThrough(new DecompressionStream("gzip"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = bytes.length / 2;
  let value = 0;
  const values = Array.from({ length: count }, (_, i) => {
    value = (value + bytes[i] + 256 * bytes[count + i]) & 0xffff;
    return value === MISSING ? null : value;
  });
  return Array.from({ length: count / length }, (_, i) => values.slice(i * length, (i + 1) * length));
}

let shown = null;

async function showSensor() {
  const sensor = report.sensors[chosen("sensor")];
  const series = await unpack(sensor);
  if (sensor !== report.sensors[chosen("sensor")]) return;
  const clock = Clock.of(sensor.zone);
  const x = Array.from({ length: sensor.length }, (_, i) => sensor.start_s + i * sensor.interval_s);
  shown = { sensor, series, clock, x };
  const days = sensor.midnights_s.slice(0, -1);
  // Open on the last day, unless its readings stop before the evening.
  const partial = x[series[0].findLastIndex((value) => value != null)] < days.at(-1) + 18 * 3600;
  offer("date", days.map((at) => clock.day(at, true)), Math.max(days.length - 1 - partial, 0));
  offerLeads("lead", sensor.leads_s);
  offer("window", ["all windows", ...sensor.windows_min.map((size) => `${size} min, with forecast`)]);
  byId("zone").textContent = clock.zone;
  showDay();
}

function showDay() {
  const { sensor, clock } = shown;
  const [from, to] = sensor.midnights_s.slice(chosen("date"));
  const today = (values) => values.filter((_, i) => from <= shown.x[i] && shown.x[i] < to);
  const [observed, trend, ...rest] = shown.series.map(today);
  const view = { x: today(shown.x), axis: timeAxis(clock), unit: "veh/h" };
  const windows = sensor.windows_min.length;
  const alerts = sensor.alerts.filter(([, opened, resolved]) => opened <= to && (resolved ?? to) > from);

  charts.flow.draw({
    ...view,
    series: [
      { label: "Actual", colour: "ink", width: 1.25, y: observed },
      ...fan("Forecast", rest.slice(2 * windows + 5 * chosen("lead"))),
    ],
    shades: alerts.map(([kind, opened, resolved]) => shade(kind, opened, resolved ?? to, sensor.interval_s)),
  });
  charts.trend.draw({
    ...view,
    series: [
      { label: "Trend", colour: "green", y: trend },
      { label: "Actual", colour: "muted", width: 1, y: observed },
    ],
  });
  const volatility = sensor.windows_min.map((_, i) => volatilityLine(sensor.windows_min, i, rest[i]));
  const one = chosen("window") - 1;
  const label = `Forecast ${span(sensor.volatility_lead_s)} ahead`;
  const forecast = { label, colour: "forecast", dashed: true, width: 1.5, y: rest[windows + one] };
  charts.volatility.draw({ ...view, series: one < 0 ? volatility : [volatility[one], forecast] });

  byId("alerts").replaceChildren(...alerts.map(([kind, opened, resolved, message]) => {
    const end = resolved == null ? "the end of the file" : clock.moment(resolved, from);
    return el("li", {}, alertTag(kind), el("time", {}, `${clock.moment(opened, from)} to ${end}`), message);
  }));
  byId("previous").disabled = chosen("date") === 0;
  byId("next").disabled = chosen("date") === byId("date").length - 1;
}

function showErrors() {
  const { leads_s: leads, models } = report.errors[chosen("interval")];
  offerLeads("error-lead", leads);
  const lead = chosen("error-lead");
  const curves = (pick, dots) => models.map((model, i) => {
    const baseline = i > 0 && model.name === "persistence";
    const look = baseline ? { colour: "muted", dashed: true } : { colour: RIVAL_COLOURS[i], dots };
    return { label: model.name, width: i ? 1.5 : 2.25, y: pick(model), ...look };
  });
  const axis = (tick, title = tick) => ({ tick, title });
  const hour = (value) => `${String(value).padStart(2, "0")}:00`;
  charts["by-lead"].draw({
    x: leads.map((seconds) => seconds / 60),
    axis: axis((minutes) => `${minutes} min`, (minutes) => `${span(minutes * 60)} ahead`),
    unit: "veh/h",
    series: curves((model) => model.by_lead, true),
  });
  charts["by-hour"].draw({
    x: [...Array(24).keys()],
    axis: { ...axis(hour), ticks: () => [0, 6, 12, 18] },
    unit: "veh/h",
    series: curves((model) => model.by_hour[lead]),
  });
  // Stop where nearly all of the first model's errors are in, or the curves crowd into a corner.
  const most = Math.max(models[0].within_pct[lead].findIndex((share) => share >= 97), -1);
  const points = most < 0 ? 101 : 10 * Math.ceil(Math.max(most, 20) / 10) + 1;
  charts.ape.draw({
    x: [...Array(points).keys()],
    axis: axis((ape) => `${ape}%`, (ape) => `APE of ${ape}% or less`),
    unit: "%",
    top: 100,
    series: curves((model) => model.within_pct[lead].slice(0, points)),
  });
}

function showRoad() {
  const { zone, days } = report.roads[chosen("road")];
  const clock = Clock.of(zone);
  offer("road-date", days.map((day) => clock.day(day.x[0], true)), days.length - 1);
  const { x, driven, sign, forecast } = days[chosen("road-date")];
  charts.trips.draw({
    x,
    axis: timeAxis(clock),
    unit: "min",
    series: [
      { label: "Driven", colour: "ink", width: 1.25, y: driven },
      { label: "A sign's", colour: "earlier", dashed: true, width: 1.25, y: sign },
      ...fan("Forecast", forecast).slice(0, 2),
    ],
  });
}

function linkSensorRows(ids) {
  for (const cell of document.querySelectorAll(".sensors tbody th")) {
    const index = ids.indexOf(cell.textContent);
    if (index < 0) continue;
    const button = el("button", { title: "Plot this sensor" }, ids[index]);
    button.onclick = () => {
      byId("sensor").selectedIndex = index;
      byId("sensor").focus();
      byId("day").scrollIntoView();
      showSensor();
    };
    cell.replaceChildren(button);
  }
}

for (const [id, step] of [["previous", -1], ["next", 1]]) {
  byId(id).onclick = () => {
    byId("date").selectedIndex += step;
    showDay();
  };
}
byId("sensor").onchange = showSensor;
for (const id of ["date", "lead", "window"]) byId(id).onchange = showDay;
for (const id of ["interval", "error-lead"]) byId(id).onchange = showErrors;

offer("interval", report.errors.map((group) => span(group.interval_s)));
byId("interval").parentElement.hidden = report.errors.length === 1;
showErrors();

const vehicles = report.sensors.map((sensor) => sensor.flow_veh_h * sensor.length * sensor.interval_s);
const ids = report.sensors.map((sensor) => sensor.id);
offer("sensor", ids, vehicles.indexOf(Math.max(...vehicles)));
linkSensorRows(ids);
if (ids.length) showSensor();

offer("road", report.roads.map((road) => road.name));
byId("road").onchange = byId("road-date").onchange = showRoad;
byId("trips").parentElement.hidden = !report.roads.length;
if (report.roads.length) showRoad();
