"""Read the files and feeds that agencies have."""

from typing import TYPE_CHECKING

from stream_app.formats.options import FileOptions

__all__ = ["Dataset", "FileOptions", "read"]

if TYPE_CHECKING:
    from stream_app.formats.dataset import Dataset
    from stream_app.formats.reader import read
else:

    def __getattr__(name: str) -> object:
        """Files need polars, which a worker that imports only `feeds` should not load."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from stream_app.formats.dataset import Dataset
        from stream_app.formats.reader import read

        return {"Dataset": Dataset, "read": read}[name]
