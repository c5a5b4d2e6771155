"""The roadcast service. Only `stream_app.subscriber` and `stream_app.events` are public."""
