
// The time-and-distance picture of a road's speed. Time runs to the right, and traffic drives up.

const DIAGRAM_EDGES = { top: 22, right: 24, bottom: 24 }; // the right edge is the same as a Chart's
const METER_LABEL_PX = 24;
const RISK_SHOWN = 0.25; // the chance of congestion from which a cell that looks free is marked

/**
 * draw() takes { points, grid, queues, ramps, clock, left }: a stretch of a road as the server gives it,
 * with a row of `grid` for each point, and the width to leave for their labels.
 */
class SpeedDiagram {
  #canvas = el("canvas", {});
  #meters = el("div", {});
  #cursor = el("div", { class: "cell", hidden: "" });
  #readout = el("div", { class: "readout", "aria-live": "polite" });
  #cell = null; // { row, column } under the pointer, or chosen with the keys
  #box = null;
  #bounds = []; // the y at which each row starts, and the last one ends

  constructor(host, openSensor) {
    this.host = host;
    host.append(this.#canvas, this.#meters, this.#cursor, this.#readout);
    host.tabIndex = 0;
    host.setAttribute("role", "group");
    host.setAttribute("aria-description", "The arrow keys read out speeds. Enter opens the sensor.");
    const open = () => this.#cell && openSensor(this.view.points[this.#cell.row].id);
    let finger = false;
    host.onpointerdown = (event) => { finger = event.pointerType === "touch"; };
    host.onpointermove = (event) => event.pointerType === "touch" || this.#choose(this.#cellAt(event));
    host.onpointerleave = (event) => event.pointerType === "touch" || this.#choose(null);
    host.onblur = () => this.#choose(null);
    host.onclick = (event) => {
      // A finger cannot hover: its first tap reads the cell out, and a second opens the sensor.
      const cell = this.#cellAt(event);
      const again = cell?.row === this.#cell?.row && Math.abs(cell?.column - this.#cell?.column) <= 1;
      this.#choose(cell);
      if (again || !finger) open();
    };
    host.onkeydown = (event) => (event.key === "Enter" ? open() : this.#step(event));
    new ResizeObserver(() => this.#paint()).observe(host);
  }

  /** Whether someone is reading it. */
  get inUse() {
    return this.#cell != null;
  }

  draw(view) {
    this.view = view;
    this.#paint();
  }

  get #columns() {
    return this.view.grid.rows[0].km_h.length;
  }

  #x(seconds) {
    const { first_s: first, interval_s: interval } = this.view.grid;
    return this.#box.left + (this.#box.width * (seconds - first)) / (interval * this.#columns);
  }

  #columnX(column) {
    return this.#box.left + (this.#box.width * column) / this.#columns;
  }

  /** Posts may rise or fall along the road. Half a spacing is added at each end. */
  #y(postKm) {
    const { points } = this.view;
    const [first, last] = [points[0].post_km, points.at(-1).post_km];
    const along = first === last ? 0.5 : (postKm - first) / (last - first);
    return this.#box.top + this.#box.height * (1 - (along * (points.length - 1) + 0.5) / points.length);
  }

  #paint() {
    const { clientWidth: width, clientHeight: height } = this.host;
    if (!this.view || !width || !height) return;
    const { points, left } = this.view;
    const { top, right, bottom } = DIAGRAM_EDGES;
    this.#box = { left, top, width: width - left - right, height: height - top - bottom };
    const centres = points.map((point) => this.#y(point.post_km));
    this.#bounds = [height - bottom, ...centres.slice(1).map((y, i) => (y + centres[i]) / 2), top];
    [this.#canvas.width, this.#canvas.height] = [width, height].map((size) => Math.round(size * devicePixelRatio));
    const ctx = this.#canvas.getContext("2d");
    ctx.scale(devicePixelRatio, devicePixelRatio);
    ctx.font = `12px ${CHART_FONT}`;
    ctx.textBaseline = "middle";
    this.#paintCells(ctx);
    this.#paintQueues(ctx);
    this.#paintTimes(ctx);
    this.#paintPlaces(ctx, centres);
    this.#placeMeters();
    this.#choose(this.#cell);
  }

  /** On whole pixels of the screen, so that no seam shows between cells. */
  #rectangle(row, column) {
    const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
    const [x, y] = [snap(this.#columnX(column)), snap(this.#bounds[row + 1])];
    return [x, y, snap(this.#columnX(column + 1)) - x, Math.max(snap(this.#bounds[row]) - y, 1)];
  }

  #paintCells(ctx) {
    const { points, grid } = this.view;
    const cells = grid.rows.flatMap((values, row) => values.km_h.map((kmH, column) => (
      { row, column, share: kmH == null ? null : kmH / points[row].free_flow_km_h }
    )));
    // On a long road rows share pixels, and the slowest, painted last, is the one that shows.
    cells.sort((a, b) => (b.share ?? 9) - (a.share ?? 9));
    const missing = texture(ctx, (pen) => pen.rect(2, 2, 0.5, 0.5));
    for (const { row, column, share } of cells) {
      ctx.fillStyle = share == null ? missing : speedColour(share);
      ctx.fillRect(...this.#rectangle(row, column));
    }
    ctx.fillStyle = texture(ctx, (pen) => { pen.moveTo(0, 6); pen.lineTo(6, 0); });
    grid.rows.forEach(({ filled }, row) => filled.forEach((column) => ctx.fillRect(...this.#rectangle(row, column))));
    ctx.fillStyle = colour("ink");
    for (const { row, column, share } of cells) {
      if (share >= CONGESTED_SHARE && this.#ahead(row, column, "congestion_probability") >= RISK_SHOWN) {
        const [x, y, width, height] = this.#rectangle(row, column);
        ctx.beginPath();
        ctx.arc(x + width / 2, y + height / 2, Math.min(1.75, width / 3, height / 2), 0, 2 * Math.PI);
        ctx.fill();
      }
    }
  }

  /** A forecast's band and chance are given only for the last columns. */
  #ahead(row, column, name) {
    const values = this.view.grid.rows[row][name];
    return values[column - (this.#columns - values.length)];
  }

  #paintQueues(ctx) {
    const { grid, queues } = this.view;
    const { left, top, width, height } = this.#box;
    ctx.save();
    ctx.beginPath();
    ctx.rect(left, top, width, height);
    ctx.clip();
    ctx.beginPath();
    for (const { extents, until_s: until } of queues) {
      const ends = [...extents.map(([from]) => from).slice(1), until ?? grid.first_s + grid.past * grid.interval_s];
      const side = (which) => extents.flatMap((extent, i) => (
        [extent[0], ends[i]].map((at) => [this.#x(at), this.#y(extent[which])])
      ));
      [...side(1), ...side(2).reverse()].forEach((corner, i) => (i ? ctx.lineTo(...corner) : ctx.moveTo(...corner)));
      ctx.closePath();
    }
    // Twice, so that the line shows on both ends of the scale.
    for (const [name, lineWidth] of [["card", 3.5], ["ink", 1.5]]) {
      Object.assign(ctx, { strokeStyle: colour(name), lineWidth, lineJoin: "round" }).stroke();
    }
    ctx.restore();
  }

  #paintTimes(ctx) {
    const { grid, clock } = this.view;
    const { left, top, width, height } = this.#box;
    const [axis, last] = [timeAxis(clock), grid.first_s + this.#columns * grid.interval_s];
    Object.assign(ctx, { fillStyle: colour("muted"), textAlign: "center" });
    for (const at of axis.ticks(grid.first_s, last, this.host.clientWidth / 76)) {
      ctx.fillRect(Math.round(this.#x(at)), top + height, 1, 4);
      ctx.fillText(axis.tick(at), this.#x(at), top + height + 14);
    }
    const now = Math.round(this.#columnX(grid.past));
    ctx.fillStyle = colour("card");
    ctx.fillRect(now - 2, top, 4, height);
    ctx.fillStyle = colour("ink");
    ctx.fillRect(now - 1, 3, 2, top + height - 3);
    Object.assign(ctx, { font: `600 12px ${CHART_FONT}`, textAlign: "right" });
    ctx.fillText(`Measured to ${clock.time(grid.first_s + grid.past * grid.interval_s)}`, now - 8, 10);
    Object.assign(ctx, { fillStyle: colour("forecast"), textAlign: "left" });
    const room = left + width + DIAGRAM_EDGES.right - now - 8;
    if (ctx.measureText("Forecast").width < room) ctx.fillText("Forecast", now + 8, 10);
  }

  #paintPlaces(ctx, centres) {
    const { points, left } = this.view;
    Object.assign(ctx, { font: `12px ${CHART_FONT}`, fillStyle: colour("muted"), textAlign: "right" });
    ctx.fillText(`↑ ${units.miles ? "mile" : "km"}`, left - 8, 10);
    const posts = points.map((point) => units.of(point.post_km).toFixed(1));
    const nameEnd = left - 16 - Math.max(...posts.map((post) => ctx.measureText(post).width));
    let lastY = Infinity;
    centres.forEach((y, row) => {
      if (lastY - y < 15) return;
      lastY = y;
      ctx.fillStyle = colour("muted");
      ctx.fillRect(left - 4, Math.round(y), 4, 1);
      ctx.fillText(posts[row], left - 8, y);
      ctx.fillStyle = colour("ink");
      if (nameEnd > 40) ctx.fillText(shortened(ctx, points[row].name || points[row].id, nameEnd), nameEnd, y);
    });
  }

  /** Each at its ramp's post. One whose label would cover another's has only its mark. */
  #placeMeters() {
    const { left, top, height } = this.#box;
    const placed = this.view.ramps.map((ramp) => ({ ramp, y: this.#y(ramp.post_km) }));
    let lastY = -Infinity;
    this.#meters.replaceChildren(...placed.filter(({ y }) => y >= top && y <= top + height).sort((a, b) => a.y - b.y).map(({ ramp, y }) => {
      const brief = y - lastY < METER_LABEL_PX;
      if (!brief) lastY = y;
      const lit = !["off", "expired"].includes(ramp.mode);
      const label = el("div", { class: brief ? "meter brief" : "meter" },
        el("span", { class: "mark signal" }),
        tag(MODES[ramp.mode]),
        lit && left > 100 && el("span", {}, `${whole(ramp.rate_veh_h)} veh/h`));
      Object.assign(label.style, { left: `${left}px`, top: `${y}px` });
      return label;
    }));
  }

  #cellAt({ clientX, clientY }) {
    if (!this.#box) return null;
    const { left, top } = this.host.getBoundingClientRect();
    const column = Math.floor(((clientX - left - this.#box.left) / this.#box.width) * this.#columns);
    const row = this.#bounds.findLastIndex((y) => y >= clientY - top);
    if (row < 0 || row >= this.view.points.length || column >= this.#columns) return null;
    return { row, column: column < 0 ? this.view.grid.past - 1 : column }; // a label stands for now
  }

  #step(event) {
    const moves = { ArrowLeft: [0, -1], ArrowRight: [0, 1], ArrowUp: [1, 0], ArrowDown: [-1, 0], Home: [0, -Infinity], End: [0, Infinity] };
    if (!moves[event.key] || !this.#box || event.altKey) return;
    event.preventDefault();
    const [up, on] = moves[event.key];
    const within = (value, count) => Math.min(Math.max(value, 0), count - 1);
    this.#choose(this.#cell
      ? { row: within(this.#cell.row + up, this.view.points.length), column: within(this.#cell.column + on, this.#columns) }
      : { row: 0, column: this.view.grid.past - 1 });
  }

  #choose(cell) {
    this.#cell = cell && cell.row < this.view.points.length && cell.column < this.#columns ? cell : null;
    this.#cursor.hidden = !this.#cell;
    this.host.classList.toggle("pointing", this.inUse);
    if (!this.#cell) return this.#readout.replaceChildren();
    const [x, y, width, height] = this.#rectangle(cell.row, cell.column);
    Object.assign(this.#cursor.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
    this.#readout.replaceChildren(...this.#describe(cell));
    const { offsetWidth: wide, offsetHeight: high } = this.#readout;
    const readoutX = Math.max(Math.min(x - wide / 2, this.host.clientWidth - wide), 0);
    Object.assign(this.#readout.style, { left: `${readoutX}px`, top: `${y > high ? y - high - 8 : y + height + 8}px` });
  }

  #describe({ row, column }) {
    const { points, grid, clock } = this.view;
    const { km_h: speeds, filled } = grid.rows[row];
    const start = grid.first_s + column * grid.interval_s;
    const line = (name, value) => el("div", {}, name, el("b", {}, value));
    const [lower, upper, chance] = ["lower_80", "upper_80", "congestion_probability"].map((name) => this.#ahead(row, column, name));
    const source = chance != null ? "Forecast" : filled.includes(column) ? "Filled in" : "Measured";
    return [
      el("b", {}, points[row].name || points[row].id),
      el("div", { class: "muted" }, `${units.post(points[row].post_km)} · ${clock.time(start, true)}–${clock.time(start + grid.interval_s, true)}`),
      speeds[column] == null ? line("No data", "") : line(source, units.speed(speeds[column])),
      ...(chance == null ? [] : [
        line("80% band", `${whole(units.of(lower))}–${units.speed(upper)}`),
        line("Chance of congestion", percent(chance)),
      ]),
    ];
  }
}

/** A fill that repeats what `trace` draws in a square of six pixels. */
function texture(ctx, trace) {
  const tile = el("canvas", { width: 6, height: 6 });
  const pen = tile.getContext("2d");
  trace(pen);
  Object.assign(pen, { strokeStyle: colour("muted"), globalAlpha: 0.7 }).stroke();
  return ctx.createPattern(tile, "repeat");
}

function shortened(ctx, text, width) {
  if (ctx.measureText(text).width <= width) return text;
  const letters = [...text].slice(0, 60);
  while (letters.length && ctx.measureText(`${letters.join("")}…`).width > width) letters.pop();
  return `${letters.join("")}…`;
}
