
// The map of the speeds now, on Leaflet. It has a background only if the server names one.

const CARRIAGEWAY_PX = 5; // each direction is moved this far to its right, so that both show

class RoadMap {
  #map = null;
  #layer = null;
  #scale = null;
  #loading = false;
  #drawn = "";
  #fitted = "";

  constructor(host) {
    this.host = host;
    new ResizeObserver(() => {
      this.#map?.invalidateSize();
      this.#fitted = "";
      this.#paint();
    }).observe(host);
  }

  /** Takes { roads, chosen, sensorId, tiles }. Every point of `roads` has a place. */
  draw(view) {
    this.view = view;
    if (!this.#loading) {
      this.#loading = true; // most pages have no map, and need not fetch Leaflet
      const script = el("script", { src: "leaflet.js" });
      script.onload = () => this.#start();
      script.onerror = () => { this.#loading = false; };
      document.head.append(script);
    }
    this.#paint();
  }

  #start() {
    // The wheel and one finger scroll the page. The buttons and two fingers zoom the map.
    this.#map = L.map(this.host, {
      attributionControl: false, scrollWheelZoom: false, dragging: !L.Browser.mobile, zoomSnap: 0.25, maxZoom: 18,
    });
    // Tile servers commonly refuse a request that does not say which site it is for.
    if (this.view.tiles) L.tileLayer(this.view.tiles, { referrerPolicy: "origin" }).addTo(this.#map);
    this.#layer = L.layerGroup().addTo(this.#map);
    this.#map.on("zoomend", () => this.#paint());
    this.#paint();
  }

  #paint() {
    if (!this.#map || !this.host.clientWidth) return;
    const { roads, chosen } = this.view;
    const shown = roads.find((road) => road.id === chosen);
    const places = (shown ? [shown] : roads).flatMap((road) => road.points.map((point) => point.place));
    const bounds = L.latLngBounds(places);
    if (bounds.toBBoxString() !== this.#fitted) {
      this.#fitted = bounds.toBBoxString();
      this.#map.fitBounds(bounds, { padding: [36, 36], maxZoom: 15, animate: false });
    }
    const drawn = JSON.stringify([this.view, this.#map.getZoom(), darkScheme.matches, units.miles]);
    if (drawn === this.#drawn) return;
    this.#drawn = drawn;
    this.#scale?.remove();
    this.#scale = L.control.scale({ metric: !units.miles, imperial: units.miles }).addTo(this.#map);
    this.#layer.clearLayers();
    for (const road of roads) if (road !== shown) this.#paintRoad(road, false);
    if (shown) this.#paintRoad(shown, true);
  }

  #paintRoad({ id, points }, chosen) {
    const pixels = points.map((point) => this.#map.project(point.place));
    const headings = pixels.map((here, i) => {
      const way = (pixels[i + 1] ?? here).subtract(pixels[i - 1] ?? here);
      return way.divideBy(Math.hypot(way.x, way.y) || 1);
    });
    const rightOf = (i, px) => L.point(-headings[i].y, headings[i].x).multiplyBy(px);
    const path = pixels.map((pixel, i) => pixel.add(rightOf(i, CARRIAGEWAY_PX)));
    const line = (corners, style) => L.polyline(corners.map((pixel) => this.#map.unproject(pixel)), style).addTo(this.#layer);
    const weight = chosen ? 7 : 4;
    const edge = { color: colour(chosen ? "ink" : "muted"), interactive: false };
    line(path, { ...edge, weight: weight + 2 });
    points.forEach((point, i) => {
      const halfway = (other) => path[i].add(path[other] ?? path[i]).divideBy(2);
      const known = shareOf(point) != null;
      const paint = known ? { color: speedColour(shareOf(point)) } : { color: colour("card"), dashArray: "2 3" };
      const ends = i === 0 || i === points.length - 1;
      line([halfway(i - 1), path[i], halfway(i + 1)], { ...paint, weight, lineCap: ends && known ? "round" : "butt", className: "stretch" })
        .bindTooltip(el("span", {}, `${chosen ? point.name || point.id : id}: ${known ? units.speed(point.speed_km_h) : "no data"}`), { sticky: true })
        .on("click", () => { location.hash = chosen ? sensorLink(point.id) : roadLink(id); });
    });
    if (!chosen) return;
    const last = path.length - 1;
    const tip = path[last].add(headings[last].multiplyBy(16));
    const barb = (side) => tip.subtract(headings[last].multiplyBy(7)).add(rightOf(last, 6 * side));
    if (last) line([barb(-1), tip, barb(1)], { ...edge, weight: 2 });
    for (const i of this.#labelled(points)) this.#label(points[i], path[i], rightOf(i, 1));
  }

  /** The chosen sensor, or else the road's slowest place if it is congested, or else its ends. */
  #labelled(points) {
    const own = points.findIndex((point) => point.id === this.view.sensorId);
    if (own >= 0) return [own];
    const shares = points.map((point) => shareOf(point) ?? 1);
    const least = Math.min(...shares);
    return least < CONGESTED_SHARE ? [shares.indexOf(least)] : new Set([0, points.length - 1]);
  }

  #label(point, pixel, right) {
    const place = this.#map.unproject(pixel);
    const speed = point.speed_km_h == null ? "" : ` · ${units.speed(point.speed_km_h)}`;
    const label = el("span", {}, `${point.name || point.id}${speed}`);
    // Towards the middle of the map, where there is room for it.
    const across = this.#map.latLngToContainerPoint(place).x / this.host.clientWidth;
    const direction = across < 0.3 ? "right" : across > 0.7 ? "left" : right.y > 0 ? "bottom" : "top";
    L.circleMarker(place, { radius: 3, color: colour("ink"), weight: 1.5, fillColor: colour("card"), fillOpacity: 1, interactive: false })
      .addTo(this.#layer)
      .bindTooltip(label, { permanent: true, direction, offset: { right: [8, 0], left: [-8, 0], bottom: [0, 6], top: [0, -6] }[direction] });
  }
}

const roadMap = new RoadMap(byId("map"));

function showMap({ roads, road, options }, sensorId) {
  const located = [road, ...roads.filter((other) => other.id !== road?.id)]
    .filter(Boolean)
    .map(({ id, points }) => ({ id, points: points.filter((point) => point.place) }))
    .filter(({ points }) => points.length)
    .sort((a, b) => (a.id < b.id ? -1 : 1));
  byId("map-part").hidden = !located.length;
  byId("map-credit").hidden = !options.tiles_credit;
  setText("map-credit", options.tiles_credit);
  if (located.length) roadMap.draw({ roads: located, chosen: road?.id, sensorId, tiles: options.tiles });
}
