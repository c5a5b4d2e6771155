"""Benchmarks of the worker, on a local broker and simulated sensors that are already warm."""
