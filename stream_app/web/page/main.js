
// Ask the server for what is on the screen, and say how fresh it is.

const POLL_MS = 1000;
const view = { offset: 0, defaultId: null, paused: false, page: null, asked: 0, timer: 0 };

function chosenId() {
  return new URLSearchParams(location.hash.slice(1)).get("sensor") || null;
}

/** The word in the header, its tone, and a notice that says what to do. */
function describe(page) {
  const clock = Clock.of(page.zone);
  const heard = span(Math.max(page.now_s - page.heard_s, 0));
  const newest = page.road_s && `${clock.day(page.road_s, true)} ${clock.time(page.road_s)}`;
  return {
    live: ["Live", "good"],
    empty: ["Waiting for forecasts", "calm"],
    loading: ["Loading", "calm", "Reading the latest events from Kafka. What is shown may not be the newest yet."],
    replay: page.simulated
      ? ["Playing", "good"]
      : ["Replay", "warn", `These forecasts are for ${newest}, not for now: old readings are being replayed, or the workers are behind.`],
    stale: ["Stale", "bad", `The newest forecast is from ${newest} and has expired; none has come for ${heard}. Check that readings arrive and that a worker is running.`],
    no_broker: ["Kafka unreachable", "bad", "Kafka does not answer, so nothing here is being updated. This page keeps trying."],
  }[page.status];
}

function showStatus(word, tone, notice = "") {
  setText("status", word);
  setText("notice", notice);
  byId("status").className = byId("notice").className = tone;
  byId("notice").hidden = !notice;
  byId("main").classList.toggle("outdated", tone === "bad");
}

function show() {
  const { page } = view;
  if (!page) return;
  const [word, tone, notice] = describe(page);
  showStatus(view.paused ? "Paused" : word, view.paused && tone !== "bad" ? "warn" : tone, notice);
  const clock = Clock.of(page.zone);
  setText("clock", page.road_s ? `${clock.day(page.road_s, page.status !== "live")}, ${clock.time(page.road_s)}` : "");
  setText("zone", page.road_s ? clock.zone : "");
  setText("topic", `${page.prefix}.forecasts`);
  byId("simulated").hidden = !page.simulated;
  const nothing = !Object.values(page.states).some(Boolean) && !page.ramps_found;
  byId("empty").hidden = !(nothing && page.status === "empty");
  byId("main").hidden = nothing;
  byId("main").classList.toggle("chosen", chosenId() != null);
  document.title = chosenId() ? `${chosenId()} · roadcast` : "roadcast";
  showSensors(page);
  showAlerts(page);
  showRamps(page);
  showSensor(page, chosenId() ?? view.defaultId);
}

async function refresh() {
  clearTimeout(view.timer);
  const asked = ++view.asked;
  const sensor = chosenId() ?? view.defaultId ?? "";
  const query = new URLSearchParams({ search: byId("search").value, offset: view.offset, sensor });
  const page = await fetch(`page.json?${query}`, { signal: AbortSignal.timeout(10_000) })
    .then((answer) => (answer.ok ? answer.json() : null))
    .catch(() => null);
  if (asked !== view.asked) return; // the user has since asked for something else
  if (!view.paused && !document.hidden) view.timer = setTimeout(refresh, POLL_MS);
  if (!page) {
    return showStatus("Offline", "bad", "The page's server does not answer, so nothing here is being updated. Check that roadcast web is running.");
  }
  // Until the user chooses, stay with the sensor that first headed the list.
  if (!sensor && page.status !== "loading") view.defaultId = page.sensor?.id;
  [view.page, view.offset] = [page, page.offset];
  show();
}

function turnTo(offset) {
  view.offset = Math.max(offset, 0);
  byId("sensors").scrollTop = 0;
  return refresh();
}

/** The arrow keys move along a list, and between the search box and the sensors. */
function moveFocus(event) {
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  const stops = [...event.currentTarget.querySelectorAll("input, a.row")];
  if (!step || !stops.includes(event.target)) return;
  event.preventDefault();
  stops[stops.indexOf(event.target) + step]?.focus();
}

byId("search").oninput = () => turnTo(0);
byId("search").onkeydown = async (event) => {
  if (event.key !== "Enter") return;
  await turnTo(0);
  byId("sensors").querySelector("a")?.click();
};
byId("previous").onclick = () => turnTo(view.offset - view.page.page_size);
byId("next").onclick = () => turnTo(view.offset + view.page.page_size);
byId("past").onchange = byId("earlier").onchange = () => showSensor(view.page, chosenId());
byId("overview").onkeydown = byId("alerts").onkeydown = moveFocus;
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
  // On a narrow screen the link that had the focus has just been hidden.
  if (chosenId() && !byId("overview").offsetParent) {
    byId("name").focus();
    scrollTo(0, 0);
  }
});
document.addEventListener("visibilitychange", () => document.hidden || view.paused || refresh());
refresh();
