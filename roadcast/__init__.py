"""Road traffic forecasts in a notebook or a script, with the numbers of the service.

>>> import polars as pl
>>> import roadcast
>>> times = ["2026-03-02 07:00", "2026-03-02 07:15", "2026-03-02 07:30"]
>>> readings = pl.DataFrame({"sensor_id": "A1", "timestamp": times, "count": [250, 260, 255]})
>>> roadcast.Model("persistence").learn(readings).forecast()["flow_veh_h"].to_list()
[1020.0, 1020.0, 1020.0, 1020.0]

docs/notebooks.md is the manual.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Each name is loaded at its first use, since numba and the Kafka client are slow to import.
_MODULES = {
    "roadcast.backtesting": ("BacktestResult", "backtest"),
    "roadcast.files": ("read",),
    "roadcast.messages": ("InputError", "InputWarning"),
    "roadcast.model": ("Model",),
    "stream_app.errors": ("RoadcastError",),
    "stream_app.events": ("Alert", "Forecast", "Queue", "Speed", "TravelTime", "Volatility"),
    "stream_app.subscriber": ("Flow", "LatestForecasts", "NoForecast", "Subscription"),
}
__all__ = [
    "Alert", "BacktestResult", "Flow", "Forecast", "InputError", "InputWarning", "LatestForecasts",
    "Model", "NoForecast", "Queue", "RoadcastError", "Speed", "Subscription", "TravelTime",
    "Volatility", "backtest", "read",
]  # fmt: skip

if TYPE_CHECKING:
    from roadcast.backtesting import BacktestResult, backtest
    from roadcast.files import read
    from roadcast.messages import InputError, InputWarning
    from roadcast.model import Model
    from stream_app.errors import RoadcastError
    from stream_app.events import Alert, Forecast, Queue, Speed, TravelTime, Volatility
    from stream_app.subscriber import Flow, LatestForecasts, NoForecast, Subscription
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'roadcast' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
