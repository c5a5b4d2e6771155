"""What a user may say about a file whose content does not settle it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    """The reading flags. Empty means that the content decides."""

    sensor_column: str = ""
    time_column: str = ""
    value_column: str = ""
