"use strict";
// One kind of chart on uPlot: lines and bands over x, with a key and a readout.

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const CHART_FONT = "Inter, system-ui, sans-serif";

function timeAxis(clock) {
  return {
    ticks: (from, to, most) => clock.ticks(from, to, most),
    tick: (at) => (clock.time(at) === "00:00" ? clock.day(at).slice(0, 6).trim() : clock.time(at)),
    title: (at) => `${clock.day(at)} ${clock.time(at, true)}`,
  };
}

/** A forecast's line and its one or two bands. At x = `hinge` they are only drawn, and not read out. */
function fan(label, [flow, lower80, upper80, lower95, upper95], hinge = null) {
  return [
    { label, colour: "forecast", y: flow },
    { label: "80% band", y: lower80, upper: upper80, inner: true },
    { label: "95% band", y: lower95, upper: upper95 },
  ].filter(({ y }) => y).map((series) => ({ ...series, hinge }));
}

function volatilityLine(windowsMin, i, y) {
  // Hues that the colour-blind confuse are told apart by their dots.
  const colours = ["violet", "earlier", "green", "pink", "muted"];
  return { label: `Over ${windowsMin[i]} min`, colour: colours[i], width: 1.5, dotted: i === 2 || i === 3, y };
}

/** An alert opens as an interval ends, and a value is plotted where its interval starts. */
function shade(kind, opened, resolved, interval) {
  return { from: opened - interval, to: resolved - interval, tone: ALERTS[kind].tone };
}

/**
 * draw() takes { x, axis: { tick, title, ticks? }, unit, series, top?, shades?, now? }, and `range`
 * and `left` to line its x up with another picture's. A series is { label, y } with a colour (and
 * width, dashed, dotted or dots), or with `upper` for a band.
 */
class Chart {
  #plot = null;
  #shape = "";

  constructor(host) {
    this.key = el("ul", { class: "key" });
    this.area = el("div", { class: "plot" });
    this.readout = el("div", { class: "readout", "aria-live": "polite" });
    this.host = host;
    host.append(this.key, this.area);
    host.tabIndex = 0;
    host.setAttribute("role", "group");
    host.setAttribute("aria-description", "The arrow keys read out values.");
    host.addEventListener("keydown", (event) => this.#stepCursor(event));
    host.addEventListener("blur", () => this.#plot?.setCursor({ left: -10, top: -10 }));
    new ResizeObserver(() => this.#plot?.setSize(this.#size())).observe(this.area);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.#plot?.redraw());
  }

  draw(view) {
    this.view = view;
    // The first series is drawn last, on top.
    const drawn = view.series.toReversed();
    const data = [view.x, ...drawn.flatMap(({ y, upper }) => (upper ? [y, upper] : [y]))];
    const shape = JSON.stringify([view.left, view.series.map(({ label, colour }) => [label, colour])]);
    if (shape === this.#shape) return this.#plot.setData(data);
    this.#shape = shape;
    this.#plot?.destroy();
    this.#plot = new uPlot(this.#options(drawn), data, this.area);
    this.#plot.over.append(this.readout);
    this.key.replaceChildren(...view.series.map((one) => el("li", {}, swatch(one), one.label)));
  }

  #size() {
    return { width: Math.max(this.area.clientWidth, 100), height: this.area.clientHeight || 100 };
  }

  #options(drawn) {
    const [series, bands] = [[{}], []];
    for (const one of drawn) {
      if (one.upper) {
        const edge = () => ({ width: 0, stroke: "transparent", points: { show: false } });
        series.push(edge(), edge());
        bands.push({ series: [series.length - 1, series.length - 2], fill: () => colour("band") });
      } else {
        series.push(line(one));
      }
    }
    const axis = {
      font: `12px ${CHART_FONT}`,
      stroke: () => colour("muted"),
      grid: { stroke: () => colour("grid"), width: 1 },
      ticks: { show: false },
    };
    const xAxis = { ...axis, size: 26, values: (_, ticks) => ticks.map(this.view.axis.tick) };
    if (this.view.axis.ticks) {
      xAxis.splits = (plot, _, from, to) => this.view.axis.ticks(from, to, plot.width / 76);
    }
    const top = (most) => this.view.top ?? (most > 0 ? most * 1.08 : 10);
    return {
      ...this.#size(),
      series,
      bands,
      padding: [10, 24, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
      scales: {
        x: { time: false, range: (_, least, most) => this.view.range ?? [least, most] },
        y: { range: (_, least, most) => [0, top(most)] },
      },
      axes: [xAxis, { ...axis, size: this.view.left ?? 50, space: 34 }],
      hooks: { drawAxes: [(plot) => this.#mark(plot)], setCursor: [(plot) => this.#read(plot)] },
    };
  }

  /** Shade the alerts, and rule off the past from the future. */
  #mark(plot) {
    const { ctx, bbox } = plot;
    const pixel = uPlot.pxRatio;
    const place = (x) => Math.min(Math.max(plot.valToPos(x, "x", true), bbox.left), bbox.left + bbox.width);
    ctx.save();
    for (const { from, to, tone } of this.view.shades ?? []) {
      const [left, right] = [place(from), place(to)];
      if (left === right) continue;
      const width = Math.max(right - left, 2 * pixel);
      ctx.fillStyle = colour(`${tone}-wash`);
      ctx.fillRect(left, bbox.top, width, bbox.height);
      ctx.fillStyle = colour(tone === "calm" ? "muted" : tone);
      ctx.fillRect(left, bbox.top, width, 2 * pixel);
    }
    if (this.view.now != null) {
      ctx.fillStyle = colour("muted");
      ctx.globalAlpha = 0.6;
      ctx.fillRect(Math.round(place(this.view.now)), bbox.top, pixel, bbox.height);
    }
    ctx.restore();
  }

  #read(plot) {
    const { idx, left } = plot.cursor;
    if (idx == null || left < 0) return this.readout.replaceChildren();
    const { x, axis, unit, series } = this.view;
    const show = (value) => (value < 100 ? String(Math.round(value * 10) / 10) : whole(value));
    const rows = series
      .filter(({ y, hinge }) => y[idx] != null && x[idx] !== hinge)
      .map((one) => {
        const value = show(one.y[idx]) + (one.upper ? `–${show(one.upper[idx])}` : "");
        return el("div", {}, swatch(one), one.label, el("b", {}, `${value} ${unit}`));
      });
    this.readout.replaceChildren(el("b", {}, axis.title(x[idx])), ...rows);
    const width = this.readout.offsetWidth;
    const fitsRight = left + 14 + width < plot.over.clientWidth;
    this.readout.style.left = `${fitsRight ? left + 14 : Math.max(left - 14 - width, -50)}px`;
  }

  #stepCursor(event) {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!step || !this.#plot || event.altKey) return;
    event.preventDefault();
    const { x, now } = this.view;
    const from = this.#plot.cursor.idx ?? Math.max(x.indexOf(now), 0) - Math.sign(step);
    const index = Math.min(Math.max(from + step, 0), x.length - 1);
    this.#plot.setCursor({ left: Math.max(this.#plot.valToPos(x[index], "x"), 0), top: 1 });
  }
}

function line({ colour: name, width = 2, dashed, dotted, dots }) {
  const stroke = () => colour(name);
  // A value between two gaps has no line to either side, and would be invisible without a dot.
  const alone = (plot, series) => {
    const y = plot.data[series];
    return [...y.keys()].filter((i) => y[i] != null && y[i - 1] == null && y[i + 1] == null);
  };
  return {
    stroke,
    width,
    cap: "round",
    dash: (dashed ? [4, 4] : dotted ? [0.1, 4] : undefined)?.map((px) => px * uPlot.pxRatio),
    points: { show: Boolean(dots), filter: dots ? null : alone, size: dots ? 5 : 3, fill: stroke },
  };
}

function swatch({ colour: name, dashed, dotted, upper, inner }) {
  const kinds = Object.entries({ dashed, dotted, area: upper, inner }).filter(([, holds]) => holds);
  const node = el("span", { class: ["swatch", ...kinds.map(([kind]) => kind)].join(" ") });
  if (name) node.style.color = `var(--${name})`;
  return node;
}
