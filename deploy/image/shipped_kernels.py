"""Lets numba read the image's compiled kernels on a read-only filesystem."""

from contextlib import suppress

from numba.core.caching import UserProvidedCacheLocator


class Locator(UserProvidedCacheLocator):
    """numba's own locator passes over a cache that it cannot write to, and compiles again."""

    def ensure_cache_path(self) -> None:
        with suppress(OSError):
            super().ensure_cache_path()
