"""How `roadcast web` shows its page."""

import re
from dataclasses import dataclass

from stream_app.errors import UserError

_TILE_URL = re.compile(
    r"(https?://)(\{s\}\.)?([A-Za-z0-9.-]+(?::[0-9]{1,5})?)/(?:[^\s{}]|\{(?:[xyzrs]|-y)\})*"
)


@dataclass(frozen=True)
class PageOptions:
    simulated: bool = False
    mph: bool = False  # until a viewer chooses
    tiles: str = ""  # the map's background: a URL with {z}, {x} and {y}
    tiles_credit: str = ""

    def __post_init__(self) -> None:
        placed = all(mark in self.tiles.replace("{-y}", "{y}") for mark in ("{z}", "{x}", "{y}"))
        if self.tiles and not (placed and _TILE_URL.fullmatch(self.tiles)):
            raise UserError(
                "--tiles must be an http or https address with {z}, {x} and {y} and no password, "
                "such as https://tiles.example.org/{z}/{x}/{y}.png"
            )

    @property
    def tile_origin(self) -> str:
        """The one other site that the page may load images from; empty if there is none."""
        found = _TILE_URL.fullmatch(self.tiles)
        return found[1] + "*." * bool(found[2]) + found[3] if found else ""
