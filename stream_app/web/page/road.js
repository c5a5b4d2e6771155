
// One road: its travel time, and the picture of its speed.

const diagram = new SpeedDiagram(byId("diagram"), (id) => { location.hash = sensorLink(id); });
const tripChart = new Chart(byId("trip"));
const ROAD_PAST_INTERVALS = [24, 36, 72, 144, 288];
const STRETCH_SENSORS = 40;
const narrowScreen = matchMedia("(max-width: 860px)");

function roadPast() {
  const { selectedIndex: chosen } = byId("road-past");
  return ROAD_PAST_INTERVALS[chosen >= 0 ? chosen : narrowScreen.matches ? 0 : 1];
}

function roadCaveat(road) {
  if (!road) return "There is no recent forecast for a road with this name.";
  if (road.state === "late") return "Nothing has come for this road lately, while other sensors have gone on. What is shown has expired.";
  if (!road.trip) return "No travel time has come for this road yet.";
  const { travel_time_s: trips, sensors, sensors_filled: filled, warming_up: warming } = road.trip.latest;
  const closed = road.trip.latest.closed_sensor_ids.map((id) => road.points.find((point) => point.id === id)?.name || id);
  if (closed.length) {
    const where = closed.length > 1 ? `from ${closed[0]} to ${closed.at(-1)}` : `at ${closed[0]}`;
    return `The road seems closed ${where}: hardly a vehicle passes. There is no travel time.`;
  }
  if (!trips.length) return `There is no travel time: ${whole(sensors - filled)} of the road's ${counted(sensors, "sensor")} give a speed, which is too few.`;
  return warming ? "This road is still learning its daily pattern. Trust its forecasts less for now." : "";
}

function showRoad({ road, roads, road_ramps: ramps, zone }, wantedId) {
  const id = road?.id ?? wantedId;
  const [trip, clock] = [road?.trip?.latest, Clock.of(zone)];
  setText("road-name", id);
  byId("road-state").replaceChildren(tag(ROAD_STATES[road?.state]) ?? "");
  showCaveat("road-caveat", roadCaveat(road));
  const filled = trip?.sensors_filled ? `, ${whole(trip.sensors_filled)} filled in` : "";
  setText("road-about", trip ? `${units.length(trip.length_km)} · ${counted(trip.sensors, "sensor")}${filled} ·` : "");
  byId("road-json").href = `api/roads?road=${encodeURIComponent(id)}`;
  byId("road-json").hidden = byId("road-figures").hidden = !road;
  byId("diagram-part").hidden = !road?.grid;
  byId("trip-part").hidden = !trip;
  showRoadChoice(roads, id);
  if (!road) return;

  const interval = road.grid?.interval_s ?? trip?.interval_s ?? 300;
  choices("road-past", ROAD_PAST_INTERVALS.map((count) => hours(count * interval)), ROAD_PAST_INTERVALS.indexOf(roadPast()));
  showRoadFigures(road, clock);
  const left = byId("road").clientWidth < 560 ? 46 : 150;
  if (road.grid) diagram.draw({ ...chosenStretch(road), queues: road.queues, ramps, clock, left });
  byId("meter-key").hidden = !ramps.length;
  if (trip) showTrip(road, clock, left);
}

/** On a phone this stands in for the list of roads. It is left alone while someone chooses. */
function showRoadChoice(roads, id) {
  const select = byId("road-choice");
  if (document.activeElement === select && select.value === id) return;
  const listed = roads.some((road) => road.id === id) ? roads : [{ id }, ...roads];
  select.hidden = listed.length < 2;
  select.replaceChildren(...listed.map((road) => (
    el("option", { value: road.id }, [road.id, ROAD_STATES[road.state]?.name].filter(Boolean).join(" · "))
  )));
  select.value = id;
}

function chosenStretch({ points, grid }) {
  const parts = Math.ceil(points.length / STRETCH_SENSORS);
  const cuts = Array.from({ length: parts > 1 ? parts : 0 }, (_, i) => [i, i + 1].map((n) => Math.round((n * points.length) / parts)));
  const labels = cuts.map(([from, to]) => `${units.post(points[from].post_km)} to ${units.of(points[to - 1].post_km).toFixed(1)}`);
  const cut = cuts[choices("stretch", ["Whole road", ...labels], 0) - 1] ?? [];
  byId("stretch").parentNode.hidden = !cuts.length;
  return { points: points.slice(...cut), grid: { ...grid, rows: grid.rows.slice(...cut) } };
}

function showRoadFigures({ trip, points }, clock) {
  const figures = [];
  if (trip) {
    const { travel_time_s: trips, lower_80: lower, upper_80: upper, usual_s: usual, interval_s: interval } = trip.latest;
    const leaving = (lead) => figure(
      `Trip leaving ${clock.time(trip.times_s.at(-1) + (lead + 1) * interval)}`,
      minutes(trips[lead]), "min",
      trips.length ? `80% band ${minutes(lower[lead])}–${minutes(upper[lead])}` : "not known",
    );
    const later = Math.min(Math.round(1800 / interval), trips.length - 1);
    figures.push(
      leaving(0),
      figure(
        "Against usual", trips.length && usual.length ? signedMinutes(trips[0] - usual[0]) : "–", "min",
        `usual ${minutes(usual[0])} · free flow ${minutes(trip.latest.free_flow_s)}`,
      ),
      later > 0 && leaving(later),
    );
  }
  const [slowest] = points.filter((point) => shareOf(point) != null).sort((a, b) => shareOf(a) - shareOf(b));
  figures.push(figure(
    "Slowest place", whole(units.of(slowest?.speed_km_h)), units.speedName,
    slowest ? slowest.name || slowest.id : "not known",
    slowest && shareOf(slowest) < CONGESTED_SHARE ? "bad" : "",
  ));
  showFigures("road-figures", figures);
}

/** Each value stands at the moment of leaving, which is the end of the interval observed. */
function showTrip({ trip, grid }, clock, left) {
  const { latest, times_s: times, instantaneous_s: instantaneous, usual_s: usual } = trip;
  const now = times.at(-1) + latest.interval_s;
  const later = latest.travel_time_s.slice(1).map((_, i) => now + (i + 1) * latest.interval_s);
  const x = [...times.map((start) => start + latest.interval_s), ...later];
  const inMinutes = (values) => x.map((_, i) => (values[i] == null ? null : values[i] / 60));
  const ahead = (name) => inMinutes([...blanks(times.length - 1), ...latest[name]]);
  tripChart.draw({
    x,
    now,
    left,
    range: grid && [grid.first_s, grid.first_s + grid.rows[0].km_h.length * grid.interval_s],
    axis: timeAxis(clock),
    unit: "min",
    series: [
      { label: "At the speeds measured", colour: "ink", width: 1.75, y: inMinutes(instantaneous) },
      ...fan("Forecast", ["travel_time_s", "lower_80", "upper_80"].map(ahead)),
      ...usualLine(inMinutes([...usual, ...latest.usual_s.slice(1)])),
    ],
  });
}
