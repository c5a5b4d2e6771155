"""Rewrite the generated tables of the docs, and add to the list of the public surface."""

import re
from pathlib import Path

from stream_app.settings.schema import OPTIONS
from tests.release import surface

SURFACE = Path(__file__).with_name("surface.txt")


def pages():
    """Each page with a generated table, as it should be."""
    settings = [
        (f"`{o.variable if o.secret else o.flag}`", o.default and f"`{o.default}`", o.help)
        for o in OPTIONS.values()
    ]
    metrics = [
        (f"`{name}`", ", ".join(labels), family.documentation)
        for family, name, labels in surface.metrics()
    ]
    for page, name, rows in (
        ("settings", "settings", [("Setting", "Default", "Meaning"), *settings]),
        ("operating", "metrics", [("Metric", "Labels", "Meaning"), *metrics]),
    ):
        path = surface.ROOT / "docs" / f"{page}.md"
        lines = [f"| {' | '.join(row)} |\n" for row in (rows[0], ["---"] * 3, *rows[1:])]
        before, after = re.split(
            rf"(?s)(?<={name}:begin -->\n).*(?=<!-- {name}:end)", path.read_text()
        )
        yield path, before + "".join(lines) + after


if __name__ == "__main__":
    for path, text in pages():
        path.write_text(text)
    released = SURFACE.read_text().splitlines() if SURFACE.exists() else []
    SURFACE.write_text("\n".join(sorted({*released, *surface.lines()})) + "\n")
