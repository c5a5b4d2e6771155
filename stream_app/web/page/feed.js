
// The queues, with the alerts that each has caused, and the other alerts.

function periodOf({ opened_s: opened, resolved_s: resolved }, clock, today) {
  const start = clock.moment(opened, today);
  return resolved == null ? `since ${start}` : `${start}–${clock.moment(resolved, opened)}`;
}

const withPeriods = (items, clock, today) => items.map((item) => ({ ...item, period: periodOf(item, clock, today) }));

/** The message is about the moment that the alert opened, so a lasting one also gets today's figure. */
const alertWords = ({ message, now_veh_h: now }) => (now == null ? message : `${message} It is now ${whole(now)} veh/h.`);

function fillAlerts(list, alerts) {
  fill(list, alerts, (alert) => [el("a", { class: "row event", href: sensorLink(alert.sensor_id) })], (alert) => [
    el("span", { class: "line" }, el("span", { class: "id" }, alert.name || alert.sensor_id), alertTag(alert.kind, alert.resolved_s != null)),
    el("time", { class: "muted" }, alert.period),
    el("span", { class: "muted wide" }, alertWords(alert)),
  ]);
}

function queueLook({ resolved_s: resolved, stale, unusual }) {
  if (resolved != null) return { name: "Cleared", tone: "calm" };
  if (stale) return ROAD_STATES.late;
  return unusual ? { name: "Unusual", tone: "bad" } : { name: "Usual", tone: "warn" };
}

function queueLines(queue) {
  if (queue.resolved_s != null) {
    const worst = `It reached ${units.length(queue.longest_km)} and ${minutes(queue.worst_delay_s)} min of delay.`;
    return [el("span", { class: "muted wide" }, worst)];
  }
  const [tail, head] = [queue.tail_km, queue.head_km].map((km, end) => (
    queue.end_names[end] ? `${queue.end_names[end]} (${units.post(km)})` : units.post(km)
  ));
  const [tailName, headName] = queue.end_names;
  const place = tailName && tailName === headName
    ? `At ${tailName}, from ${units.post(queue.tail_km)} to ${units.post(queue.head_km)}.`
    : `From ${tail} to ${head}.`;
  const length = units.length(Math.abs(queue.head_km - queue.tail_km));
  return [
    el("span", { class: "wide size" }, `${length} · ${minutes(queue.delay_s)} min delay`),
    el("span", { class: "muted wide" }, `${place} The delay is at the speeds now.`),
  ];
}

function showFeed(page) {
  const [clock, today] = [Clock.of(page.zone), page.road_s];
  const queues = withPeriods(page.queues, clock, today);
  const makeRow = (queue) => [
    el("a", { class: "row event", href: roadLink(queue.road) }),
    el("details", {}, el("summary", { class: "muted" }), el("ul", {})),
  ];
  const rows = fill(byId("queues"), queues, makeRow, (queue) => [
    el("span", { class: "line" }, el("span", { class: "id" }, queue.road), tag(queueLook(queue))),
    el("time", { class: "muted" }, queue.period),
    ...queueLines(queue),
  ]);
  queues.forEach(({ alerts, alerts_found: found }, i) => {
    const folded = rows[i].lastChild;
    folded.hidden = !found;
    setText(folded.firstChild, counted(found, "sensor alert"));
    fillAlerts(folded.lastChild, withPeriods(alerts, clock, today));
  });
  byId("queues-part").hidden = !page.roads_held;
  byId("no-queues").hidden = queues.length > 0;
  setText("queue-count", page.queues_standing ? `${whole(page.queues_standing)} standing` : "");

  fillAlerts(byId("alerts"), withPeriods(page.alerts, clock, today));
  byId("no-alerts").hidden = page.alerts.length > 0;
  setText("alerts-title", queues.some((queue) => queue.alerts_found) ? "Other alerts" : "Alerts");
  setText("alert-count", page.alerts_open ? `${whole(page.alerts_open)} open` : "");
}
