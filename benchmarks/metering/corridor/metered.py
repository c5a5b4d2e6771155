"""`roadcast meter --roads` as a policy for a METANET road."""

from benchmarks.metering.corridor.detectors import Detectors, layout
from benchmarks.metering.corridor.metanet import STEP_S, Floats
from benchmarks.metering.corridor.scenarios import START_H, Scenario
from benchmarks.metering.corridor.simulation import Simulation
from benchmarks.metering.loop import TODAY_S, MeterLoop, Setup, Taught, teach, weekdays_before
from stream_app.pipeline.reading import Reading

_EARLIER_S = round((7 - START_H) * 3600)  # than TODAY_S


def taught_by(history: Scenario) -> Taught:
    simulation = Simulation(history)
    detectors, intervals = Detectors(simulation, 60), list[list[list[Reading]]]()
    began_s = [day_s - _EARLIER_S for day_s in weekdays_before(simulation.days)]

    def watch(_: Simulation) -> Floats:
        intervals.extend(filter(None, [detectors.read(began_s)]))
        return simulation.dark

    simulation.run(watch)
    in_order = [readings for day in zip(*intervals, strict=True) for readings in day]
    return teach(layout(history.network), in_order)


class Metered:
    """Owns the detectors, and each day's worker and meter, for one run of a scenario."""

    def __init__(self, taught: Taught, setup: Setup) -> None:
        self._taught, self._setup = taught, setup
        self.loops: list[MeterLoop] = []

    def __call__(self, simulation: Simulation) -> Floats:
        if simulation.step == 0:
            self.loops = [MeterLoop(self._taught, self._setup) for _ in range(simulation.days)]
            passage = self._setup.ramp.get("passage", "")
            self._detectors = Detectors(simulation, self._setup.interval_s, passage)
            self._rates_veh_h = simulation.dark.copy()
        began_s, elapsed_s = TODAY_S - _EARLIER_S, simulation.step * STEP_S
        for day, readings in enumerate(self._detectors.read([began_s] * simulation.days)):
            self.loops[day].send(readings)
        if elapsed_s % self._setup.period_s == 0:
            for day, loop in enumerate(self.loops):
                for ramp, advice in enumerate(loop.advise(began_s + elapsed_s)):
                    dark = advice.mode == "off"
                    self._rates_veh_h[ramp, day] = (
                        simulation.dark[0, 0] if dark else advice.rate_veh_h
                    )
        return self._rates_veh_h
