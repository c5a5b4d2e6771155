"""The road level, in plain functions that the worker and the backtest both call."""
