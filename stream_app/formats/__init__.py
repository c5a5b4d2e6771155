"""Read the files and feeds that agencies have."""

from stream_app.formats.options import FileOptions
from stream_app.formats.reading import read
from stream_app.formats.table import Table

__all__ = ["FileOptions", "Table", "read"]
