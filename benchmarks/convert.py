"""Time and peak memory of `roadcast convert`, beside a library that only parses the same file.

python -m benchmarks.convert [--rows 10000000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path

SENSORS = 1000
POLARS = (
    "import sys, polars as pl; pl.read_csv(sys.argv[1], separator=sys.argv[2])"
    ".pipe(lambda rows: rows.sort(rows.columns[1])).write_csv(sys.stdout.buffer)"
)
LXML = "import sys, gzip; from lxml import etree; etree.parse(gzip.open(sys.argv[1]))"


def write_tables(folder: Path, rows: int) -> None:
    """Simulated counts: as a program writes them, and as a German spreadsheet would."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(0)
    row = pl.int_range(rows)
    steps = rows // SENSORS
    frame = pl.select(
        sensor_id="site-" + (row // steps).cast(pl.String),
        timestamp=pl.lit(datetime(2025, 10, 1)) + pl.duration(minutes=row % steps * 5),
        count=random.poisson(80, rows),
        occupancy_pct=random.uniform(1, 30, rows).round(1),
        speed_km_h=random.uniform(40, 120, rows).round(1),
    )
    frame.write_csv(folder / "plain.csv", datetime_format="%FT%TZ")
    frame.reverse().select(
        Messstelle="sensor_id",
        Datum=pl.col("timestamp").dt.strftime("%d.%m.%Y"),
        Uhrzeit=pl.col("timestamp").dt.strftime("%H:%M"),
        Anzahl="count",
        Geschwindigkeit="speed_km_h",
    ).write_csv(folder / "local.csv", separator=";", decimal_comma=True, include_bom=True)


def measured(*arguments: object) -> tuple[float, float, float, int]:
    """Wall seconds, CPU seconds, peak MB and lines written."""
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        lines = 0
        while chunk := process.stdout.read(1 << 20):
            lines += chunk.count(b"\n")
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed.")
    wall_s = time.perf_counter() - began
    return wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, lines


def report(name: str, arguments: list[object], peer: str, peer_arguments: list[object]) -> None:
    wall_s, cpu_s, peak_mb, lines = measured("-m", "stream_app", "convert", *arguments)
    peer_s = measured("-c", *peer_arguments)[0]
    print(
        f"| {name} | {lines - 1:,} | {wall_s:.1f} | {cpu_s:.1f} | {peak_mb:,.0f} "
        f"| {peer} | {wall_s / peer_s:.1f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    print("| input | readings | s | CPU s | peak MB | peer | time ÷ peer's |")
    print("|---|--:|--:|--:|--:|---|--:|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # In a process of its own, because a child's peak memory starts at its parent's.
        writer = get_context("spawn").Process(target=write_tables, args=(folder, rows))
        writer.start()
        writer.join()
        plain, local = folder / "plain.csv", folder / "local.csv"
        peer = "polars: read, sort, write"
        report("simulated, plain CSV", [plain], peer, [POLARS, plain, ","])
        report(
            "simulated, decimal commas, local times, newest first",
            [local, "--timezone", "Europe/Berlin"],
            peer,
            [POLARS, local, ";"],
        )
    datex = Path(os.environ.get("ROADCAST_DATA", "data"), "exports", "ndw-datex2.xml.gz")
    if datex.exists():
        report("NDW's DATEX II, 17,179 sites", [datex], "lxml: parse", [LXML, datex])
    else:
        print(f"\n{datex} is absent, so DATEX II was not measured (ROADCAST_DATA).")


if __name__ == "__main__":
    main()
