
// Whether what is shown is current, and what is being rejected.

const REASONS = {
  invalid: "unreadable", late: "late", future: "dated in the future", too_large: "too large", too_many_sensors: "over the limit of sensors",
};

function whyStale(page, newest) {
  const ago = (seconds) => span(Math.max(page.now_s - seconds, 0));
  const facts = `The newest forecast is from ${newest} and has expired; none has come for ${ago(page.heard_s)}.`;
  if (page.rejections?.latest_s > page.heard_s + 30) {
    return `Forecasts have stopped for every sensor. ${facts} Readings that have come since were rejected: see below.`;
  }
  if (page.readings_s > page.heard_s + 30) {
    return `Forecasts have stopped for every sensor, though a reading came ${ago(page.readings_s)} ago. ${facts} Check that a worker is running.`;
  }
  return `The whole feed has stopped. ${facts} Check that readings arrive and that a worker is running.`;
}

/** The word in the header, its tone, and a notice that says what to do. */
function describe(page) {
  const clock = Clock.of(page.zone);
  const newest = page.road_s && `${clock.day(page.road_s, true)} ${clock.time(page.road_s)}`;
  return {
    live: ["Live", "good"],
    empty: ["Waiting for forecasts", "calm"],
    loading: ["Loading", "calm", "Reading the latest events from Kafka. What is shown may not be the newest yet."],
    replay: page.options.simulated
      ? ["Playing", "good"]
      : ["Replay", "warn", `These forecasts are for ${newest}, not for now: old readings are being replayed, or the workers are behind.`],
    stale: ["Stale", "bad", whyStale(page, newest)],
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

function showRejections({ rejections, now_s: now }) {
  byId("rejections").hidden = !rejections;
  if (!rejections) return;
  const total = rejections.reasons.reduce((sum, [, count]) => sum + count, 0);
  const reasons = rejections.reasons.map(([reason, count]) => `${whole(count)} ${REASONS[reason] ?? reason}`);
  setText("rejections-count", `${counted(total, "reading")} ${total === 1 ? "was" : "were"} rejected in the last hour: ${reasons.join(", ")}.`);
  const from = rejections.sensor_id ? ` from ${rejections.sensor_id}` : "";
  const age = now - rejections.latest_s < 60 ? "just now" : `${span(Math.round((now - rejections.latest_s) / 60) * 60)} ago`;
  setText("rejections-example", `The latest came${from} ${age}: ${rejections.detail}`);
}
