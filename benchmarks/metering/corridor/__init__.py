"""Ramp metering in closed loop with METANET: `python -m benchmarks.metering.corridor`."""
