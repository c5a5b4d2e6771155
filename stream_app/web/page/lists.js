
// The lists of sensors, alerts and ramps.

const STATES = {
  ...ALERTS,
  late: { name: "No recent data", tone: "warn" },
  warming_up: { name: "Warming up", tone: "calm" },
};
const MODES = {
  off: { name: "Off", tone: "calm" },
  metering: { name: "Metering", tone: "good" },
  congested: { name: "Congested", tone: "bad" },
  queue_override: { name: "Queue override", tone: "warn" },
  fallback: { name: "Fallback", tone: "warn" },
  expired: { name: "Expired", tone: "bad" },
};

const tag = (look) => look && el("span", { class: `tag ${look.tone}` }, look.name);
const linkTo = (id) => `#sensor=${encodeURIComponent(id)}`;
const amount = (value) => el("span", { class: "amount" }, whole(value), " ", el("span", { class: "unit" }, "veh/h"));

/** Leaves unchanged text alone, so that a selection survives and a screen reader stays quiet. */
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** Make `list` show `items`. A row stays the same element while its item is listed, and keeps focus. */
function fill(list, items, makeRow, contents) {
  const focused = document.activeElement;
  const old = new Map([...list.children].map((li) => [li.dataset.id, li]));
  const wanted = items.map((item) => {
    const li = old.get(item.id) ?? el("li", { "data-id": item.id }, makeRow(item));
    old.delete(item.id);
    const drawn = JSON.stringify(item);
    if (li.drawn !== drawn) li.firstChild.replaceChildren(...contents(item).filter(Boolean));
    li.drawn = drawn;
    return li;
  });
  for (const li of old.values()) li.remove();
  wanted.forEach((li, i) => list.children[i] === li || list.insertBefore(li, list.children[i] ?? null));
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
}

/** From zero to the highest value, the past in grey and the forecast in blue. */
function sparkline(past, ahead, tone = "") {
  const svg = (name, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    return node;
  };
  const top = Math.max(...past, ...ahead, 1);
  const step = 104 / Math.max(past.length + ahead.length - 1, 1);
  const path = (values, first) => values.map((value, i) => {
    if (value == null) return "";
    const point = `${((first + i) * step).toFixed(1)} ${(31 - (30 * value) / top).toFixed(1)}`;
    return values[i - 1] == null ? `M${point}h0` : `L${point}`;
  }).join("");
  const node = svg("svg", { class: `spark ${tone}`, viewBox: "0 0 104 32", "aria-hidden": true });
  node.append(svg("path", { class: "past", d: path(past, 0) }));
  if (ahead.length) node.append(svg("path", { class: "ahead", d: path([past.at(-1), ...ahead], past.length - 1) }));
  return node;
}

function showSensors({ sensors, states, found, offset, page_size: size, sensor }) {
  fill(byId("sensors"), sensors, ({ id }) => el("a", { class: "row", href: linkTo(id), title: id }), (row) => [
    el("span", { class: "who" }, el("span", { class: "id" }, row.id), tag(STATES[row.state])),
    sparkline(row.past, row.ahead, STATES[row.state]?.tone),
    amount(row.past.at(-1)),
  ]);
  for (const { dataset, firstChild: link } of byId("sensors").children) {
    link.ariaCurrent = dataset.id === sensor?.id ? "true" : null;
  }
  const total = Object.values(states).reduce((sum, count) => sum + count, 0);
  const troubled = total - states.ok - states.warming_up;
  setText("summary", `${whole(total)} in all · ${troubled ? whole(troubled) : "none"} in trouble`);
  byId("no-sensors").hidden = found > 0;
  byId("pages").hidden = found <= size;
  setText("range", `${whole(offset + 1)}–${whole(offset + sensors.length)} of ${whole(found)}`);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + size >= found;
}

function alertPeriod({ opened_s: opened, resolved_s: resolved }, clock, today) {
  const start = clock.moment(opened, today);
  return resolved == null ? `since ${start}` : `${start}–${clock.moment(resolved, opened)}`;
}

function showAlerts({ alerts, zone, road_s: today }) {
  const items = alerts.map((alert) => ({ ...alert, period: alertPeriod(alert, Clock.of(zone), today) }));
  fill(byId("alerts"), items, (alert) => el("a", { class: "row", href: linkTo(alert.sensor_id) }), (alert) => [
    el("span", { class: "line" }, el("span", { class: "id" }, alert.sensor_id), alertTag(alert.kind, alert.resolved_s != null)),
    el("time", { class: "muted" }, alert.period),
    el("span", { class: "muted" }, alert.message),
  ]);
  byId("no-alerts").hidden = alerts.length > 0;
}

function showRamps({ ramps, ramps_found: found }) {
  byId("ramps-part").hidden = found === 0;
  setText("ramp-count", found > ramps.length ? `${ramps.length} of ${whole(found)}: search for others` : "advised rate");
  const explain = ({ mode, reason, cycle_s: cycle }) => {
    if (mode === "expired") return "The meter has stopped sending. This was its last advice.";
    return mode === "off" ? reason : `${reason} Green every ${cycle.toFixed(1)} s.`;
  };
  fill(byId("ramps"), ramps, () => el("div", { class: "row" }), (ramp) => [
    el("span", { class: "line" }, el("span", { class: "id", title: ramp.id }, ramp.id), tag(MODES[ramp.mode])),
    sparkline(ramp.rates_veh_h, []),
    amount(ramp.rate_veh_h),
    el("span", { class: "muted" }, explain(ramp)),
  ]);
}
