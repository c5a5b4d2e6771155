"""The road level in a backtest: run it, score it and tell of it."""
