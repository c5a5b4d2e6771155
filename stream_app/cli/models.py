"""`roadcast models`."""

import json
import shutil
import textwrap
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import click

from stream_app.errors import UserError
from stream_app.settings.schema import OPTIONS
from stream_app.settings.values import suggestion

if TYPE_CHECKING:
    from forecasters.model import ModelDefinition


class Setting(NamedTuple):
    name: str
    default: str  # as TOML
    allowed: str
    meaning: str


@click.command("models", short_help="List the models, their papers and their settings.")
@click.argument("names", nargs=-1, metavar="[NAME]...")
def command(names: tuple[str, ...]) -> None:
    """List the models that --model takes. Name some to have their settings explained.

    The explanation is TOML: paste it into a settings file (--config) and change what you need.

    \b
    Examples:
      roadcast models
      roadcast models hkf2 >> roadcast.toml
    """
    from forecasters.registry import MODELS

    for name in names:
        if name not in MODELS:
            hint = suggestion(name, list(MODELS))
            raise UserError(f"Unknown model {name!r}.{hint} `roadcast models` lists them.")
    width = min(max(shutil.get_terminal_size((100, 0)).columns, 60), 100)
    if names:
        tables = ("\n".join(_as_toml(MODELS[name], width)) for name in dict.fromkeys(names))
        click.echo("\n\n".join(tables))
    else:
        click.echo("\n".join(_overview(list(MODELS.values()), width)))


def settings_of(model: "ModelDefinition") -> Iterator[Setting]:
    import msgspec

    (schema,) = msgspec.json.schema_components([model.settings])[1].values()
    for name, field in schema["properties"].items():
        limits = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "up to"}
        allowed = ", ".join(
            f"{word} {field[key]:g}" for key, word in limits.items() if key in field
        )
        yield Setting(name, json.dumps(field["default"]), allowed, field.get("description", ""))


def _overview(models: Iterable["ModelDefinition"], width: int) -> Iterator[str]:
    for model in models:
        default = " (the default)" * (model.name == OPTIONS["model"].default)
        yield click.style(model.name, bold=True) + default
        settings = " ".join(f"{each.name}={each.default}" for each in settings_of(model))
        for text in (model.summary, f"Source: {model.source}.", f"Settings: {settings or 'none'}"):
            yield from textwrap.wrap(text, width, initial_indent="  ", subsequent_indent="    ")
        yield ""
    yield "Choose one with --model. `roadcast models NAME` explains its settings."
    yield "`roadcast backtest FILE --model all` ranks them on your own data."


def _as_toml(model: "ModelDefinition", width: int) -> Iterator[str]:
    def comment(text: str) -> list[str]:
        return textwrap.wrap(text, width, initial_indent="# ", subsequent_indent="# ")

    settings = list(settings_of(model))
    yield from comment(model.summary + " It has no settings." * (not settings))
    yield from comment(f"Source: {model.source}.")
    yield f"[models.{model.name}]"
    for each in settings:
        yield from comment(each.meaning + f" ({each.allowed})" * bool(each.allowed))
        yield f"{each.name} = {each.default}"
