
// Speeds, distances and travel times in the viewer's units, and the colour of a speed.

const KM_A_MILE = 1.609344;
const CONGESTED_SHARE = 0.6;

const units = {
  get miles() { return byId("units").value === "mph"; },
  get speedName() { return byId("units").value; },
  get lengthName() { return this.miles ? "mi" : "km"; },
  /** Kilometres, or km/h, as a number in the chosen units. */
  of(value) { return value == null ? null : value / (this.miles ? KM_A_MILE : 1); },
  speed(kmH) { return `${whole(this.of(kmH))} ${this.speedName}`; },
  length(km) { return `${this.of(km).toFixed(1)} ${this.lengthName}`; },
  post(km) { return `${this.miles ? "mile" : "km"} ${this.of(km).toFixed(1)}`; },
};

/** A browser may forbid storage. The choice then lasts until the page is closed. */
function rememberedUnits(choice) {
  try {
    if (choice) localStorage.setItem("roadcast units", choice);
    return localStorage.getItem("roadcast units");
  } catch {
    return null;
  }
}

/** To a tenth for a short trip, where a whole minute would hide the change. */
const minutes = (seconds) => (seconds == null ? "–" : (seconds / 60).toFixed(Math.abs(seconds) < 1200 ? 1 : 0));
const percent = (share) => `${Math.round(100 * share)}%`;

function signedMinutes(seconds) {
  const size = minutes(Math.abs(seconds));
  return Number(size) === 0 ? size : `${seconds < 0 ? "−" : "+"}${size}`;
}

// Lightness changes steadily along the scale, so it reads the same without red and green.
const SPEED_STOPS = [10, 30, 45, 60, 70, 85, 100];
const darkScheme = matchMedia("(prefers-color-scheme: dark)");
const speedScales = new Map();

/** The colour for a speed, given as a share of free flow. */
function speedColour(share) {
  if (!speedScales.has(darkScheme.matches)) speedScales.set(darkScheme.matches, speedScale());
  return speedScales.get(darkScheme.matches)[Math.round(100 * Math.min(Math.max(share, 0), 1))];
}

function speedScale() {
  const stops = SPEED_STOPS.map((stop) => colour(`speed-${stop}`).match(/\w\w/g).map((hex) => parseInt(hex, 16)));
  return Array.from({ length: 101 }, (_, pct) => {
    const upper = Math.max(SPEED_STOPS.findIndex((stop) => stop >= pct), 1);
    const part = Math.max((pct - SPEED_STOPS[upper - 1]) / (SPEED_STOPS[upper] - SPEED_STOPS[upper - 1]), 0);
    return `rgb(${stops[upper].map((to, i) => Math.round(part * to + (1 - part) * stops[upper - 1][i]))})`;
  });
}

/** Of a point on a road; null if its speed is not known. */
const shareOf = (point) => (point.speed_km_h == null ? null : point.speed_km_h / point.free_flow_km_h);
