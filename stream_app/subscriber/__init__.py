"""Read roadcast's events from Python. Importing this loads neither numba nor Faust."""

from stream_app.subscriber.flows import Flow, NoForecast, flow_at, trusted
from stream_app.subscriber.latest import LatestForecasts
from stream_app.subscriber.subscription import Subscription

__all__ = ["Flow", "LatestForecasts", "NoForecast", "Subscription", "flow_at", "trusted"]
