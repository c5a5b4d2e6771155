"""Ramp metering in closed loop with Eclipse SUMO: `python -m benchmarks.metering`."""
