
// Ask the server for what is on the screen, and choose what that is.

const POLL_MS = 1000;
const view = { offset: 0, defaultSensor: null, defaultRoad: null, paused: false, page: null, asked: 0, timer: 0 };

/** What the address names: a "road", a "sensor", or on a phone the part to "show". */
const chosen = (what) => new URLSearchParams(location.hash.slice(1)).get(what) || null;

/** Beside a sensor, the map shows that sensor's road. */
function wantedRoad() {
  const own = chosen("sensor") && view.page?.sensor?.road;
  return chosen("road") ?? (own || view.defaultRoad);
}

/** Until the user chooses, stay with what first headed each list, but go to a new unusual queue. */
function chooseDefaults(page) {
  if (page.status === "loading") return;
  view.defaultSensor ??= page.sensor?.id;
  view.defaultRoad = chosen("road") ?? view.defaultRoad ?? page.road?.id;
  const [worst] = page.roads;
  const unattended = !location.hash.slice(1) && !byId("search").value && !diagram.inUse && !view.paused;
  if (unattended && worst?.state === "unusual_queue" && page.road?.state !== worst.state) view.defaultRoad = worst.id;
}

function showTabs(page, tab) {
  const total = Object.values(page.states).reduce((sum, count) => sum + count, 0);
  const counts = { sensors: total, alerts: page.alerts_open + page.queues_standing, ramps: page.ramps_found };
  const offered = { road: page.roads_held, ramps: page.ramps_found };
  for (const link of byId("tabs").children) {
    const name = link.dataset.tab;
    link.hidden = offered[name] === 0;
    link.ariaCurrent = name === (tab === "sensor" ? "sensors" : tab) ? "page" : null;
    link.lastChild.className = `tag ${name === "alerts" ? "bad" : "calm"}`;
    setText(link.lastChild, counts[name] ? whole(counts[name]) : "");
  }
  byId("main").dataset.tab = tab;
}

function show() {
  const { page } = view;
  if (!page) return;
  const [word, tone, notice] = describe(page);
  showStatus(view.paused ? "Paused" : word, view.paused && tone !== "bad" ? "warn" : tone, notice);
  showRejections(page);
  const clock = Clock.of(page.zone);
  setText("clock", page.road_s ? `${clock.day(page.road_s, page.status !== "live")}, ${clock.time(page.road_s)}` : "");
  setText("zone", page.road_s ? clock.zone : "");
  setText("topic", `${page.prefix}.forecasts`);
  byId("simulated").hidden = !page.options.simulated;
  const nothing = !Object.values(page.states).some(Boolean) && !page.ramps_found && !page.roads_held;
  byId("empty").hidden = !(nothing && page.status === "empty");
  byId("main").hidden = nothing;

  const onRoad = !chosen("sensor") && Boolean(chosen("road") ?? page.road);
  const part = ["sensors", "alerts", "ramps"].find((name) => name === chosen("show"));
  showTabs(page, chosen("sensor") ? "sensor" : part ?? (onRoad ? "road" : "sensors"));
  byId("road").hidden = !onRoad;
  byId("sensor").hidden = onRoad;
  byId("road").classList.toggle("expired", page.road?.state === "late");
  const title = chosen("sensor") ? page.sensor?.name || chosen("sensor") : chosen("road");
  document.title = title ? `${title} · roadcast` : "roadcast";
  showRoads(page, onRoad ? page.road?.id : null);
  showSensors(page, onRoad ? null : page.sensor?.id);
  showFeed(page);
  showRamps(page);
  if (onRoad) showRoad(page, chosen("road"));
  else showSensor(page, chosen("sensor") ?? view.defaultSensor);
  showMap(page, chosen("sensor"));
}

async function refresh() {
  clearTimeout(view.timer);
  const [asked, held, road] = [++view.asked, view.page?.road, wantedRoad()];
  const query = new URLSearchParams({
    search: byId("search").value,
    offset: view.offset,
    sensor: chosen("sensor") ?? view.defaultSensor ?? "",
    road: road ?? "",
    past: roadPast(),
    have: held?.version ?? "",
  });
  const page = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(10_000) })
    .then((answer) => (answer.ok ? answer.json() : null))
    .catch(() => null);
  if (asked !== view.asked) return; // the user has since asked for something else
  if (!view.paused && !document.hidden) view.timer = setTimeout(refresh, POLL_MS);
  if (!page) {
    return showStatus("Offline", "bad", "The page's server does not answer, so nothing here is being updated. Check that roadcast web is running.");
  }
  if (page.road === "unchanged") page.road = held;
  if (!view.page) byId("units").value = rememberedUnits() ?? (page.options.mph ? "mph" : "km/h");
  [view.page, view.offset] = [page, page.offset];
  chooseDefaults(page);
  show();
  if (road && wantedRoad() !== road) await refresh();
}

function turnTo(offset) {
  view.offset = Math.max(offset, 0);
  byId("sensors").scrollTop = 0;
  return refresh();
}

/** The arrow keys move along a list, and from the search box into the lists. */
function moveFocus(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const stops = [...event.currentTarget.querySelectorAll("input, a.row, summary")].filter((stop) => stop.checkVisibility());
  if (!step || !stops.includes(event.target)) return;
  event.preventDefault();
  stops[stops.indexOf(event.target) + step]?.focus();
}

byId("search").oninput = () => turnTo(0);
byId("search").onkeydown = async (event) => {
  if (event.key !== "Enter") return;
  await turnTo(0);
  // A road is found by its sensors' names too, and then it is the sensor that was meant.
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const road = view.page?.roads.find(({ id }) => words.every((word) => id.toLowerCase().includes(word)));
  if (road) location.hash = roadLink(road.id);
  else byId("sensors").querySelector("a")?.click();
};
byId("previous").onclick = () => turnTo(view.offset - view.page.page_size);
byId("next").onclick = () => turnTo(view.offset + view.page.page_size);
byId("past").onchange = byId("earlier").onchange = byId("stretch").onchange = show;
byId("road-past").onchange = refresh;
byId("road-choice").onchange = (event) => { location.hash = roadLink(event.target.value); };
byId("units").onchange = (event) => {
  rememberedUnits(event.target.value);
  show();
};
darkScheme.onchange = narrowScreen.onchange = show;
byId("overview").onkeydown = byId("feed").onkeydown = moveFocus;
byId("pause").onclick = () => {
  view.paused = !view.paused;
  setText("pause", view.paused ? "Resume" : "Pause");
  refresh();
};
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === byId("search") || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  byId("search").focus();
});
addEventListener("hashchange", async () => {
  await refresh();
  if (!narrowScreen.matches) return;
  // The link that had the focus has just been hidden.
  if (chosen("sensor") ?? chosen("road")) byId(chosen("sensor") ? "name" : "road-name").focus();
  scrollTo(0, 0);
});
document.addEventListener("visibilitychange", () => document.hidden || view.paused || refresh());
refresh();
