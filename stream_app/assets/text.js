"use strict";
// Elements, numbers and times as people read them.

/** Strings among the children become text nodes: nothing here is ever parsed as HTML. */
function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

const byId = (id) => document.getElementById(id);
const wholeFormat = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const whole = (value) => (value == null ? "–" : wholeFormat.format(value));
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function span(seconds) {
  if (seconds < 60 || (seconds < 600 && seconds % 30 === 0 && seconds % 60)) {
    return `${Math.round(seconds)} s`;
  }
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172800) return `${Math.round(seconds / 3600)} h`;
  return `${whole(seconds / 86400)} days`;
}

const ALERTS = {
  sensor_fault: { name: "Sensor fault", tone: "warn" },
  structural_change: { name: "Flow changed", tone: "bad" },
  ape_spike: { name: "Spike", tone: "calm" },
};

function alertTag(kind, resolved = false) {
  const { name, tone } = ALERTS[kind];
  return el("span", { class: `tag ${resolved ? "calm" : tone}` }, name);
}

/** Times in the road's zone, whatever the browser's is. All take seconds since 1970. */
class Clock {
  static #made = new Map();
  #offsets = new Map();

  static of(zone) {
    if (!Clock.#made.has(zone)) Clock.#made.set(zone, new Clock(zone));
    return Clock.#made.get(zone);
  }

  constructor(zone) {
    const format = (timeZone) => new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" });
    try {
      [this.format, this.zone] = [format(zone), zone];
    } catch {
      // A zone newer than the browser: show UTC, and say so through `zone`.
      [this.format, this.zone] = [format("UTC"), "UTC"];
    }
  }

  offset(seconds) {
    const quarter = Math.floor(seconds / 900);
    if (!this.#offsets.has(quarter)) {
      if (this.#offsets.size > 10_000) this.#offsets.clear();
      const [, sign, hours, minutes] =
        /GMT([+−-])(\d+):(\d+)/.exec(this.format.format(quarter * 900_000)) ?? ["", "+", 0, 0];
      this.#offsets.set(quarter, (sign === "+" ? 1 : -1) * (hours * 3600 + minutes * 60));
    }
    return this.#offsets.get(quarter);
  }

  /** The parts of "Mon, 02 Mar 2026 07:05:00". */
  #parts(seconds) {
    return new Date((seconds + this.offset(seconds)) * 1000).toUTCString().split(/,? /);
  }

  time(seconds, exact = false) {
    return this.#parts(seconds)[4].slice(0, exact && seconds % 60 ? 8 : 5);
  }

  day(seconds, withYear = false) {
    const [weekday, day, month, year] = this.#parts(seconds);
    return `${weekday} ${Number(day)} ${month}${withYear ? ` ${year}` : ""}`;
  }

  /** The time, with its day unless that is the day of `near`. */
  moment(seconds, near) {
    const sameDay = near != null && this.day(near, true) === this.day(seconds, true);
    return sameDay ? this.time(seconds) : `${this.day(seconds)} ${this.time(seconds)}`;
  }

  /** At most `most` round local times from `from` to `to`. */
  ticks(from, to, most) {
    const steps = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440, 2880].map((m) => m * 60);
    const step = steps.find((size) => (to - from) / size <= most);
    const ticks = [];
    const stride = Math.min(step, 900);
    for (let at = Math.ceil(from / stride) * stride; step && at <= to; at += stride) {
      if ((at + this.offset(at)) % step === 0) ticks.push(at);
    }
    return ticks;
  }
}
