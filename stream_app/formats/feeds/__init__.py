"""Messages on other people's topics."""

from stream_app.formats.feeds.decoder import FeedDecoder

__all__ = ["FeedDecoder"]
