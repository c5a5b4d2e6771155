"""A motorway merge in Eclipse SUMO: its road, demand, detectors and ramp signal."""

import io
import subprocess
import xml.etree.ElementTree as ET
from contextlib import redirect_stdout, suppress
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sumo
import traci
from numpy.typing import NDArray
from sumolib.miscutils import getFreeSocketPort

Floats = NDArray[np.float64]

INTERVAL_S = 60
JAM_PCT = 20
DEMAND_S = 3600  # after which nobody sets out, and the road empties
LOOPS = {
    "upstream": ("u0", "u1"), "downstream": ("d0", "d1"), "arrivals": ("a0", "a1"),
    "passage": ("p0", "p1"),
}  # fmt: skip
ROADS_CSV = """sensor_id,road,position_km,kind
upstream,motorway,0.28,main
arrivals,motorway,0.8,on_ramp
downstream,motorway,1.0,main
"""
_TO_LOOP_S = {"upstream": 10, "arrivals": 1}
_RAMP_FREE_S = 22  # 360 m at 60 km/h
_BIN = Path(sumo.SUMO_HOME) / "bin"

_NODES = """<nodes>
  <node id="start" x="0" y="0"/> <node id="merge" x="800" y="0"/>
  <node id="taper" x="1050" y="0" type="zipper"/> <node id="end" x="1350" y="0"/>
  <node id="street" x="200" y="-60"/> <node id="signal" x="560" y="-30" type="traffic_light"/>
  <node id="funnel" x="640" y="-22" type="zipper"/>
</nodes>"""
_EDGES = """<edges>
  <edge id="before" from="start" to="merge" numLanes="2" speed="27.8"/>
  <edge id="beside" from="merge" to="taper" numLanes="3" speed="27.8"/>
  <edge id="after" from="taper" to="end" numLanes="2" speed="27.8"/>
  <edge id="ramp" from="street" to="signal" numLanes="2" speed="16.7"/>
  <edge id="apron" from="signal" to="funnel" numLanes="2" speed="27.8"/>
  <edge id="slip" from="funnel" to="merge" numLanes="1" speed="27.8"/>
</edges>"""
_CONNECTIONS = """<connections>
  <connection from="before" to="beside" fromLane="0" toLane="1"/>
  <connection from="before" to="beside" fromLane="1" toLane="2"/>
  <connection from="apron" to="slip" fromLane="0" toLane="0"/>
  <connection from="apron" to="slip" fromLane="1" toLane="0"/>
  <connection from="slip" to="beside" fromLane="0" toLane="0"/>
  <connection from="beside" to="after" fromLane="0" toLane="0"/>
  <connection from="beside" to="after" fromLane="1" toLane="0"/>
  <connection from="beside" to="after" fromLane="2" toLane="1"/>
</connections>"""
_PLACES = {
    "u0": ("before_0", 280), "u1": ("before_1", 280), "a0": ("ramp_0", 15),
    "a1": ("ramp_1", 15), "p0": ("apron_0", 8), "p1": ("apron_1", 8),
    "d0": ("beside_1", 200), "d1": ("beside_2", 200),
    "e0": ("after_0", 200), "e1": ("after_1", 200),
}  # fmt: skip
# Slow acceleration makes a queue let out less than free flow carries. With SUMO's default it does
# not, and metering has nothing to save.
_CARS = (
    '<vType id="car" accel="1.5" speedDev="0.08" emergencyDecel="20" jmStoplineGap="0.1" '
    'lcKeepRight="0"/>'
)
# Off-peak and peak flow in veh/h, and the standard deviation of a day's level.
_DEMAND = {"upstream": (1800, 2950, 0.03), "arrivals": (400, 850, 0.08)}


class MergeResult(NamedTuple):
    time_spent_veh_h: float  # from the wish to set out until arrival, on both roads
    longest_wait_s: float  # a ramp vehicle's delay up to the signal, off the ramp too
    jammed_min: float  # minutes in which the merge was occupied over a fifth of the time


def departures(seed: int, demand_s: int = DEMAND_S) -> dict[str, Floats]:
    """One day's peak hour. Its height, its timing and its ups and downs differ from day to day."""
    random, minutes = np.random.default_rng(seed), np.arange(demand_s // 60) + 0.5
    shift_min, times = random.normal(0, 3), {}
    for name, (base, peak, spread) in _DEMAND.items():
        shape = np.exp(-(((minutes - 28 - shift_min) / 17) ** 4))
        drift = np.zeros(len(minutes))
        for i in range(1, len(minutes)):
            drift[i] = 0.9 * drift[i - 1] + random.normal(0, 0.015)
        flow_veh_h = (base + (peak - base) * shape) * (random.normal(1, spread) + drift)
        # Headways are gamma, not exponential: dense traffic is more regular than Poisson's.
        marks = np.cumsum(random.gamma(2, 0.5, 5000))
        expected = np.concatenate([[0], np.cumsum(flow_veh_h / 60)])
        times[name] = np.interp(
            marks[marks < expected[-1]], expected, 60 * np.arange(len(expected))
        )
    return times


def free_flow_counts(seed: int, sensor: str) -> Floats:
    """What a loop would count each minute if nobody were held up, from an hour before to after."""
    off_peak = np.random.default_rng(seed).gamma(2, 0.5, 5000).cumsum() * 3600 / _DEMAND[sensor][0]
    passing_s = np.concatenate([-off_peak, departures(seed)[sensor], DEMAND_S + off_peak])
    edges_s = np.arange(-3600, DEMAND_S + 3601, INTERVAL_S)
    return np.histogram(passing_s + _TO_LOOP_S[sensor], edges_s)[0].astype(float)


def build_network(folder: Path) -> Path:
    words = [str(_BIN / "netconvert"), "--xml-validation=never", f"-o={folder / 'net.xml'}"]
    for kind, text in (("node", _NODES), ("edge", _EDGES), ("connection", _CONNECTIONS)):
        (folder / f"{kind}.xml").write_text(text)
        words.append(f"--{kind}-files={folder / kind}.xml")
    subprocess.run(words, check=True, capture_output=True)
    return folder / "net.xml"


class Merge:
    """One simulated day. It writes its files in `folder`."""

    def __init__(self, network: Path, folder: Path, seed: int, demand_s: int = DEMAND_S) -> None:
        self._folder, self.time_s = folder, 0
        self._green_due_s, self._greens = 0.0, cycle(("Gr", "rG"))
        self.departures = departures(seed, demand_s)
        self._write_inputs()
        port = getFreeSocketPort()
        options = {
            "net-file": network, "route-files": folder / "routes.xml", "seed": seed,
            "additional-files": folder / "loops.xml", "tripinfo-output": folder / "trips.xml",
            "vehroute-output": folder / "exits.xml", "vehroute-output.exit-times": "true",
            "time-to-teleport": -1, "xml-validation": "never", "no-step-log": "true",
            "no-warnings": "true", "remote-port": port,
        }  # fmt: skip
        words = [str(_BIN / "sumo"), *(f"--{key}={value}" for key, value in options.items())]
        self._process = subprocess.Popen(words, stdout=subprocess.DEVNULL)
        with redirect_stdout(io.StringIO()):  # it prints each attempt
            self._sumo = traci.connect(port, 3000, "127.0.0.1", self._process, 0.02)

    def run(self, seconds: int, cycle_s: float | None) -> None:
        """Each cycle gives one lane a second of green, for one car. None is a dark signal."""
        states = ["GG"] * seconds
        if cycle_s:
            self._green_due_s = max(min(self._green_due_s, self.time_s + cycle_s), self.time_s)
            for second in range(seconds):
                if self.time_s + second + 1 > self._green_due_s:
                    self._green_due_s += cycle_s
                    states[second] = next(self._greens)
                else:
                    states[second] = "rr"
        lights = self._sumo.trafficlight
        phases = [lights.Phase(1, state) for state in states]
        lights.setProgramLogic("signal", lights.Logic("meter", 0, 0, phases))
        lights.setPhase("signal", 0)
        self.time_s += seconds
        self._sumo.simulationStep(float(self.time_s))

    def readings(self) -> dict[str, dict[str, float]]:
        """Each sensor's last whole minute, with the fields of a reading."""
        loop, found = self._sumo.inductionloop, {}
        for sensor, lanes in LOOPS.items():
            counts = [loop.getLastIntervalVehicleNumber(lane) for lane in lanes]
            occupancy_pct = np.mean([loop.getLastIntervalOccupancy(lane) for lane in lanes])
            found[sensor] = {"count": sum(counts), "occupancy_pct": min(float(occupancy_pct), 100)}
            if sum(counts) and sensor in ("upstream", "downstream"):
                speeds_m_s = [loop.getLastIntervalMeanSpeed(lane) for lane in lanes]
                found[sensor]["speed_km_h"] = 3.6 * float(np.average(speeds_m_s, weights=counts))
        return found

    @property
    def on_ramp_veh(self) -> int:
        """The vehicles that have yet to pass the signal."""
        return self._sumo.edge.getLastStepVehicleNumber("ramp")

    @property
    def left_veh(self) -> int:
        """The vehicles that passed the road's end in the last whole minute."""
        return sum(map(self._sumo.inductionloop.getLastIntervalVehicleNumber, ("e0", "e1")))

    @property
    def passed_signal_veh(self) -> int:
        waiting = [name for name in self._sumo.simulation.getPendingVehicles() if name[0] == "a"]
        due = int(np.searchsorted(self.departures["arrivals"], self.time_s - 1))
        return max(due - len(waiting) - self.on_ramp_veh, 0)

    @property
    def empty(self) -> bool:
        return self.time_s >= DEMAND_S and not self._sumo.simulation.getMinExpectedNumber()

    def close(self) -> None:
        with suppress(traci.FatalTraCIError):
            self._sumo.close()
        self._process.kill()
        self._process.wait()

    def result(self, occupancies_pct: list[float]) -> MergeResult:
        """After `close`, of a day that ran until the road was empty."""
        trips = {trip.get("id"): trip for trip in ET.parse(self._folder / "trips.xml").getroot()}
        assert len(trips) == sum(map(len, self.departures.values())), "some never arrived"
        spent_s, waits_s = 0.0, []
        for vehicle in ET.parse(self._folder / "exits.xml").getroot().iter("vehicle"):
            trip = trips[vehicle.get("id")].attrib
            wished_s = float(trip["depart"]) - float(trip["departDelay"])
            spent_s += float(trip["arrival"]) - wished_s
            if trip["departLane"].startswith("ramp"):
                at_signal_s = float(vehicle[0].attrib["exitTimes"].split()[0])
                waits_s.append(at_signal_s - wished_s - _RAMP_FREE_S)
        jammed_min = sum(occupancy > JAM_PCT for occupancy in occupancies_pct)
        return MergeResult(spent_s / 3600, max(waits_s), jammed_min)

    def _write_inputs(self) -> None:
        trips = sorted((t, name) for name, times in self.departures.items() for t in times)
        routes = "".join(
            f'<vehicle id="{name[0]}{i}" type="car" route="{name}" depart="{time_s:.1f}" '
            'departLane="free" departSpeed="avg"/>\n'
            for i, (time_s, name) in enumerate(trips)
        )
        (self._folder / "routes.xml").write_text(
            f'<routes>{_CARS}<route id="upstream" edges="before beside after"/>'
            f'<route id="arrivals" edges="ramp apron slip beside after"/>\n{routes}</routes>'
        )
        loops = "".join(
            f'<inductionLoop id="{name}" lane="{lane}" pos="{at_m}" period="{INTERVAL_S}" '
            'file="NUL"/>'
            for name, (lane, at_m) in _PLACES.items()
        )
        (self._folder / "loops.xml").write_text(f"<additional>{loops}</additional>")
