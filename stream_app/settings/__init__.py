"""Settings: flags, then `ROADCAST_*` variables, then a TOML file, then defaults."""

from stream_app.settings.loading import load
from stream_app.settings.schema import SensorSettings, Settings

__all__ = ["SensorSettings", "Settings", "load"]
