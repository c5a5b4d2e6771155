"""Traffic forecasting models. `Forecaster` serves one sensor; `bank.Bank` steps many at once."""

from forecasters.forecaster import Forecast, Forecaster

__all__ = ["Forecast", "Forecaster"]
