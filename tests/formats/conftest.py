from datetime import UTC, datetime

import pytest

from stream_app.formats import FileOptions, read
from stream_app.settings import Settings


class Result:
    def __init__(self, table):
        self.table, self.summary = table, table.summary()
        rounded = table.frame.with_columns(table.frame["count"].round(6))
        self.rows = [
            (sensor, f"{datetime.fromtimestamp(at_s, UTC):%F %H:%M}", interval_s, count)
            for sensor, at_s, interval_s, count, _, _ in rounded.rows()
        ]
        self.times = [row[1] for row in self.rows]
        self.counts = [row[3] for row in self.rows]
        self.occupancies = table.frame["occupancy_pct"].round(3).to_list()
        self.speeds = table.frame["speed_km_h"].round(3).to_list()


@pytest.fixture
def load(tmp_path):
    """Read files with these contents, named data, data1 and so on: no extension gives a hint."""

    def load(*contents, timezone="UTC", sensor=None, **flags):
        paths = [tmp_path / f"data{number or ''}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        settings = Settings(timezone=timezone, **({"sensor": sensor} if sensor else {}))
        return Result(read(list(map(str, paths)), settings, FileOptions(**flags)))

    return load
