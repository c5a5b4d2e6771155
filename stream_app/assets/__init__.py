"""What the live page and the backtest report share: a theme, and charts drawn by uPlot.

`uplot/` holds two files of the npm package uplot 1.6.32, unchanged, with its MIT licence.
"""

from importlib.resources import files

STYLES = ("uplot/uPlot.min.css", "theme.css")
SCRIPTS = ("uplot/uPlot.iife.min.js", "text.js", "charts.js")


def joined(package: str, names: tuple[str, ...]) -> str:
    """The text of a package's files, one after another."""
    return "\n".join(files(package).joinpath(name).read_text("utf-8") for name in names)
