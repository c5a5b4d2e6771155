"""The columns of the --forecasts and --alerts files."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from stream_app.backtest.roster import Roster, utc_times
from stream_app.backtest.trial import Scored
from stream_app.events import Alert

_BANDS = ("flow_veh_h", "lower_80", "upper_80", "lower_95", "upper_95")
_TIME = pl.Datetime("ms", "UTC")
FLOW_COLUMNS = pl.Schema(
    {"sensor_id": pl.String(), "origin": _TIME, "target": _TIME}
    | dict.fromkeys(_BANDS, pl.Float64())
)
_ALERT_COLUMNS = pl.Schema(
    {
        "sensor_id": pl.String(), "kind": pl.String(), "opened_at": _TIME, "resolved_at": _TIME,
        "reason": pl.String(), "observed_veh_h": pl.Float64(), "expected_veh_h": pl.Float64(),
        "message": pl.String(),
    }
)  # fmt: skip


def forecast_rows(scored: Scored, roster: Roster) -> pl.DataFrame:
    """One row for each origin and lead."""
    spec = scored.block.spec
    ahead_s = np.arange(1, spec.leads + 1) * spec.interval_s
    return pl.DataFrame(
        {
            "sensor_id": roster.id_column.gather(scored.sensors.repeat(spec.leads)),
            "origin": utc_times(scored.origin_s.repeat(spec.leads)),
            "target": utc_times((scored.origin_s[:, None] + ahead_s).ravel()),
            **{name: scored.bands[:, band].ravel() for band, name in enumerate(_BANDS)},
        }
    )


def alert_rows(alerts: Iterable[Alert]) -> pl.DataFrame:
    rows = [[getattr(alert, name) for name in _ALERT_COLUMNS] for alert in alerts]
    return pl.DataFrame(rows, _ALERT_COLUMNS, orient="row").sort("opened_at", "sensor_id", "kind")
