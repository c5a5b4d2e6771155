
// The lists of roads, sensors and ramps.

const STATES = {
  ...ALERTS,
  congested: { name: "Congested", tone: "bad" },
  late: { name: "No recent data", tone: "warn" },
  warming_up: { name: "Warming up", tone: "calm" },
};
const ROAD_STATES = {
  closed: { name: "Seems closed", tone: "bad" },
  unusual_queue: { name: "Unusual queue", tone: "bad" },
  queue: { name: "Usual queue", tone: "warn" },
  late: STATES.late,
  no_travel_time: { name: "No travel time", tone: "warn" },
  warming_up: STATES.warming_up,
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
const sensorLink = (id) => `#sensor=${encodeURIComponent(id)}`;
const roadLink = (id) => `#road=${encodeURIComponent(id)}`;
const amount = (value, unit, tone = "") => el("span", { class: `amount ${tone}` }, value, " ", el("span", { class: "unit" }, unit));

/** Leaves unchanged text alone, so that a selection survives and a screen reader stays quiet. */
function setText(nodeOrId, text) {
  const node = typeof nodeOrId === "string" ? byId(nodeOrId) : nodeOrId;
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Make `list` show `items`, and give their elements. `makeRow` gives an item's lasting elements, of
 * which the first is filled with its `contents`. So a row keeps the focus while its item is listed.
 */
function fill(list, items, makeRow, contents) {
  const focused = document.activeElement;
  const old = new Map([...list.children].map((li) => [li.dataset.id, li]));
  const wanted = items.map((item) => {
    const li = old.get(item.id) ?? el("li", { "data-id": item.id }, ...makeRow(item));
    old.delete(item.id);
    const drawn = JSON.stringify([item, units.miles, darkScheme.matches]);
    if (li.drawn !== drawn) li.firstChild.replaceChildren(...contents(item).filter(Boolean));
    li.drawn = drawn;
    return li;
  });
  for (const li of old.values()) li.remove();
  wanted.forEach((li, i) => list.children[i] === li || list.insertBefore(li, list.children[i] ?? null));
  if (focused !== document.activeElement && focused.isConnected) focused.focus({ preventScroll: true });
  return wanted;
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
  const node = svg("svg", { class: `spark ${tone}`, viewBox: "0 0 104 32", preserveAspectRatio: "none", "aria-hidden": true });
  node.append(svg("path", { class: "past", d: path(past, 0) }));
  if (ahead.length) node.append(svg("path", { class: "ahead", d: path([past.at(-1), ...ahead], past.length - 1) }));
  return node;
}

function markCurrent(list, id) {
  for (const { dataset, firstChild: link } of list.children) link.ariaCurrent = dataset.id === id ? "true" : null;
}

/** The speeds now along a road, with traffic driving from left to right. */
function speedStrip(points) {
  return el("span", { class: "strip wide", "aria-hidden": true }, ...points.map((point) => {
    const part = el("span", { class: shareOf(point) == null ? "missing" : "" });
    if (shareOf(point) != null) part.style.background = speedColour(shareOf(point));
    return part;
  }));
}

function showRoads({ roads, roads_found: found }, currentId) {
  byId("roads-part").hidden = found === 0;
  setText("road-count", found > roads.length ? `${roads.length} of ${whole(found)}: search for others` : "travel time");
  fill(byId("roads"), roads, ({ id }) => [el("a", { class: "row", href: roadLink(id) })], (road) => {
    const trip = road.state === "late" ? null : road.travel_time_s;
    return [
      el("span", { class: "line" }, el("span", { class: "id" }, road.id), tag(ROAD_STATES[road.state])),
      amount(`${minutes(trip)} min`, road.usual_s == null ? "" : `usual ${minutes(road.usual_s)}`),
      speedStrip(road.points),
    ];
  });
  markCurrent(byId("roads"), currentId);
}

function showSensors({ sensors, states, found, offset, page_size: size, status }, currentId) {
  fill(byId("sensors"), sensors, ({ id }) => [el("a", { class: "row", href: sensorLink(id), title: id })], (row) => [
    el("span", { class: "id" }, row.name || row.id),
    el("span", { class: "line" }, row.name && el("span", { class: "muted" }, row.road), tag(STATES[row.state])),
    sparkline(row.past, row.ahead, STATES[row.state]?.tone),
    row.speed_km_h == null ? el("span", {}) : amount(whole(units.of(row.speed_km_h)), units.speedName, row.state === "congested" ? "bad" : ""),
    amount(whole(row.past.at(-1)), "veh/h"),
  ]);
  markCurrent(byId("sensors"), currentId);
  const total = Object.values(states).reduce((sum, count) => sum + count, 0);
  const troubled = total - states.ok - states.warming_up;
  const health = status === "stale" ? "all silent" : `${troubled ? whole(troubled) : "none"} in trouble`;
  setText("summary", `${whole(total)} in all · ${health}`);
  byId("no-sensors").hidden = found > 0;
  byId("pages").hidden = found <= size;
  setText("range", `${whole(offset + 1)}–${whole(offset + sensors.length)} of ${whole(found)}`);
  byId("previous").disabled = offset === 0;
  byId("next").disabled = offset + size >= found;
}

function showRamps({ ramps, ramps_found: found }) {
  byId("ramps-part").hidden = found === 0;
  setText("ramp-count", found > ramps.length ? `${ramps.length} of ${whole(found)}: search for others` : "advised rate");
  const explain = ({ mode, reason, cycle_s: cycle }) => {
    if (mode === "expired") return "The meter has stopped sending. This was its last advice.";
    return mode === "off" ? reason : `${reason} Green every ${cycle.toFixed(1)} s.`;
  };
  fill(byId("ramps"), ramps, () => [el("div", { class: "row" })], (ramp) => [
    el("span", { class: "line" }, el("span", { class: "id", title: ramp.id }, ramp.name || ramp.id), tag(MODES[ramp.mode])),
    sparkline(ramp.rates_veh_h, []),
    amount(whole(ramp.rate_veh_h), "veh/h"),
    el("span", { class: "muted wide" }, explain(ramp)),
  ]);
}
