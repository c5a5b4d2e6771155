"""Gather the settings from flags, variables and a TOML file."""

import codecs
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from stream_app.errors import UserError
from stream_app.settings import librdkafka, values
from stream_app.settings.schema import (
    OPTIONS,
    TABLES,
    Option,
    Rule,
    SensorSettings,
    Settings,
    refuse_unknown,
)

_MAX_FILE_BYTES = 16 << 20
# Kubernetes describes each service in variables: roadcast-web gives ROADCAST_WEB_PORT=tcp://...
_SERVICE_NAME = re.compile(r"_SERVICE_(HOST|PORT(_\w+)?)$|_PORT_\d+_(TCP|UDP|SCTP)(_\w+)?$")
_SERVICE_ADDRESS = re.compile(r"(tcp|udp|sctp)://\S+:\d+")
# The second line is for the project's tests and benchmarks.
_OTHER_VARIABLES = (
    "ROADCAST_CONFIG", "ROADCAST_DATABASE", "ROADCAST_KEEP", "ROADCAST_READER",
    "ROADCAST_DATA", "ROADCAST_FUZZ_ROUNDS", "ROADCAST_TEST_BROKER",
)  # fmt: skip


def load(
    flags: Mapping[str, object] | None = None,
    config: str | None = None,
    environ: Mapping[str, str] = os.environ,
) -> Settings:
    """`flags` is keyed as the TOML file is, such as {"interval": "10min"}."""
    environ = _own_variables(environ)
    config = config or environ.get("ROADCAST_CONFIG", "")
    file = _read_toml(config) if config else {}
    keys = [o.key + "_file" * o.secret for o in OPTIONS.values()]
    chosen: dict[str, Any] = {}
    for name, option in OPTIONS.items():
        if option.secret:
            chosen |= {name: secret} if (secret := _secret(option, environ, file, config)) else {}
        elif (flag := (flags or {}).get(option.key)) is not None:
            chosen[name] = _parse(option, flag, option.flag)
        elif environ.get(option.variable):
            chosen[name] = _parse(option, environ[option.variable], option.variable)
        elif option.key in file:
            chosen[name] = _parse(option, file[option.key], f"{config}: {option.key}")
    refuse_unknown(file, [*keys, *TABLES, "sensors", "librdkafka"], config)
    return Settings(
        **chosen,
        rules=_rules(file.get("sensors", []), config),
        tables={name: file[name] for name in TABLES if name in file},
        given=frozenset(chosen),
        config=config,
        librdkafka=librdkafka.properties(file.get("librdkafka", {}), config, environ, _read_secret),
    )


def unknown_variables(
    others: Iterable[Option] = (), environ: Mapping[str, str] = os.environ
) -> list[str]:
    """A sentence for each ROADCAST_* variable that neither a setting nor one of `others` reads."""
    options = [*OPTIONS.values(), *others]
    known = [option.variable for option in options]
    known += [f"{option.variable}_FILE" for option in options if option.secret]
    known += _OTHER_VARIABLES
    # The prefix that all share would make any two look alike.
    stems = [name.removeprefix("ROADCAST_") for name in known]
    return [
        f"{name} is no setting, and is ignored."
        + values.suggestion(name[len("ROADCAST_") :], stems, prefix="ROADCAST_")
        for name in sorted(_own_variables(environ))
        if name not in known and not name.startswith(librdkafka.VARIABLE_PREFIX)
    ]


def _own_variables(environ: Mapping[str, str]) -> dict[str, str]:
    return {
        name: value
        for name, value in environ.items()
        if name.upper().startswith("ROADCAST_")
        and not _SERVICE_NAME.search(name)
        and not (name.endswith("_PORT") and _SERVICE_ADDRESS.fullmatch(value))
    }


def _parse(option: Option, value: object, where: str) -> Any:
    try:
        return option.parse(value)
    except ValueError as error:
        text = str(value)
        shown = "…@" + text.rpartition("@")[2] if "@" in text else text  # a URL may hold a password
        raise UserError(f"{where} {shown[:80]!r}: {error}") from None


def _secret(option: Option, environ: Mapping[str, str], file: dict[str, Any], config: str) -> str:
    """Secrets have no flag, which `ps` would show, and no place in a file that gets committed."""
    if option.key in file:
        raise UserError(
            f"{config}: keep {option.key} out of the settings file. "
            f"Set {option.variable}, or name a file that holds it in {option.key}_file."
        )
    if secret := environ.get(option.variable):
        return secret
    path = environ.get(f"{option.variable}_FILE") or file.get(f"{option.key}_file")
    return _read_secret(str(path)) if path else ""


def _read_secret(path: str) -> str:
    return _read_text(path).rstrip("\n")


def _rules(tables: object, config: str) -> tuple[Rule, ...]:
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise UserError(f"{config}: start each rule with [[sensors]], in double brackets.")
    names = [f.name for f in fields(SensorSettings)]
    rules = []
    for number, table in enumerate(tables, 1):
        where = f"{config}: [[sensors]] rule {number}"
        refuse_unknown(table, ["match", *names], where)
        match = table.get("match")
        patterns = match if isinstance(match, list) else [match]
        if not patterns or not all(isinstance(pattern, str) for pattern in patterns):
            raise UserError(f'{where} needs the ids that it is for, such as match = "A1-*".')
        changes = {n: _parse(OPTIONS[n], table[n], f"{where}: {n}") for n in names if n in table}
        rules.append(Rule(tuple(patterns), changes))
    return tuple(rules)


def _read_toml(path: str) -> dict[str, Any]:
    text = _read_text(path)
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path} is not valid TOML: {error}.{_pasted(text, error)}") from None
    except RecursionError:
        raise UserError(f"{path} is nested too deeply to be a settings file.") from None
    # Keys may be spelt as their flags are.
    return {key.replace("-", "_"): value for key, value in table.items()}


def _pasted(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Name what a web page or a word processor left there. The line itself may hold a secret."""
    at = re.search(r"line (\d+), column (\d+)", str(error))
    letter = text.split("\n")[int(at[1]) - 1][int(at[2]) - 1 :][:1] if at else ""
    if letter.isascii() and letter != "`":
        return ""
    return f" There is a {unicodedata.name(letter, 'control character').lower()} there."


def _read_text(path: str) -> str:
    try:
        with Path(path).open("rb") as file:
            raw = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MAX_FILE_BYTES:
        raise UserError(f"{path} is over 16 MB, too large for a settings file. Check the path.")
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        decoded = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: not UTF-8. Save the file as UTF-8.") from None
    return decoded.replace("\r\n", "\n").replace("\r", "\n")
