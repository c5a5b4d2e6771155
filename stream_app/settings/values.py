"""Parsers for one setting's value. Each takes text or a TOML value and raises ValueError."""

import re
from collections.abc import Callable, Iterable
from datetime import date, datetime
from difflib import get_close_matches
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "b": 1, "kb": 1 << 10, "mb": 1 << 20}
_QUANTITY = re.compile(r"(\d{1,12}(?:\.\d+)?)\s*([a-z]*)")
# One for each common abbreviation of a time zone. Those that share one are all offered.
_CITIES = (
    "Europe/Paris", "Europe/London", "Europe/Dublin", "Europe/Lisbon", "Europe/Athens",
    "Europe/Moscow", "America/New_York", "America/Chicago", "America/Denver", "America/Halifax",
    "America/Los_Angeles", "America/Anchorage", "America/St_Johns", "Pacific/Honolulu",
    "Pacific/Auckland", "Australia/Sydney", "Australia/Brisbane", "Australia/Adelaide",
    "Australia/Darwin", "Australia/Perth", "Asia/Kolkata", "Asia/Jerusalem", "Asia/Karachi",
    "Asia/Shanghai", "Asia/Hong_Kong", "Asia/Tokyo", "Asia/Seoul", "Asia/Jakarta",
    "Africa/Johannesburg", "Africa/Lagos", "Africa/Maputo", "Africa/Nairobi",
)  # fmt: skip


def suggestion(word: str, known: Iterable[str], prefix: str = "") -> str:
    """A sentence that names the nearest known word, or nothing."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower, 1)
    return f" Did you mean {prefix}{by_lower[close[0]]}?" if close else ""


def is_pattern(text: str) -> bool:
    """Whether the shell would match more with it than the text itself."""
    return "*" in text or "?" in text or "[" in text


def text(value: object) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise ValueError("it must be text.")
    return str(value).strip()


def texts(value: object) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else text(value).split(",")
    return tuple(filter(None, map(text, items)))


def _quantity(value: object, units: dict[str, int], example: str) -> int:
    match = _QUANTITY.fullmatch(str(value).strip().lower())
    if not match or match[2] not in units:
        raise ValueError(f"write a number and a unit, such as {example}.")
    return round(float(match[1]) * units[match[2]])


def show_duration(seconds: int) -> str:
    for unit in ("d", "h", "min"):
        if seconds and seconds % _SECONDS[unit] == 0:
            return f"{seconds // _SECONDS[unit]}{unit}"
    return f"{seconds}s"


def duration(low_s: int = 0, high_s: int = 36500 * 86400) -> Callable[[object], int]:
    def parse(value: object) -> int:
        seconds = _quantity(value, _SECONDS, "30s, 5min, 1h or 7d")
        if not low_s <= seconds <= high_s:
            raise ValueError(f"choose from {show_duration(low_s)} to {show_duration(high_s)}.")
        return seconds

    return parse


def size(value: object) -> int:
    parsed = _quantity(value, _BYTES, "256B, 64KB or 10MB")
    if not 0 < parsed <= 512 << 20:
        raise ValueError("choose from 1B to 512MB.")
    return parsed


def whole(low: int, high: int) -> Callable[[object], int]:
    def parse(value: object) -> int:
        digits = str(value).strip()
        if not re.fullmatch(r"[0-9]{1,12}", digits) or not low <= int(digits) <= high:
            raise ValueError(f"choose a whole number from {low} to {high}.")
        return int(digits)

    return parse


def one_of(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        for choice in choices:
            if choice.lower() == text(value).lower():
                return choice
        raise ValueError(f"choose one of {', '.join(choices)}.")

    return parse


def switch(value: object) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("write true or false.")
    return word in ("true", "yes", "1")


def prefix(value: object) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", text(value)):
        raise ValueError("use letters, digits, '.', '_' and '-', as Kafka asks of topic names.")
    return text(value)


def brokers(value: object) -> str:
    addresses = texts(value)
    if not addresses or not all(re.fullmatch(r"[\w.:\[\]-]+", a) for a in addresses):
        raise ValueError("write host:port, or several with commas between them.")
    return ",".join(addresses)


def url(value: object) -> str:
    address = text(value)
    if "@" in address:
        raise ValueError("keep the user and password out of the URL. See docs/security.md.")
    parts = urlsplit(address)
    if address and not (parts.scheme in ("http", "https") and parts.hostname and parts.port != 0):
        raise ValueError("write a URL that starts with https:// or http://.")
    return address


def urls(value: object) -> str:
    # The last first: a comma in a password must not leave the start of it to be quoted.
    return ",".join([url(address) for address in texts(value)[::-1]][::-1])


def pattern(value: object) -> str:
    try:
        return re.compile(text(value)).pattern
    except re.error as error:
        raise ValueError(f"it is not a regular expression: {error}.") from None


def zone(value: object) -> str:
    name = text(value)
    try:
        return ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone. {_zone_advice(name)}") from None


def _zone_advice(name: str) -> str:
    """Only places are suggested: EST or Etc/GMT+1 would be an hour off for half of the year."""
    seasons = [datetime(2026, month, 15) for month in (1, 7)]
    users = [city for city in _CITIES if name.upper() in map(ZoneInfo(city).tzname, seasons)]
    if users:
        return f"Name a city, so that summer time is followed. Did you mean {' or '.join(users)}?"
    places = sorted(z for z in available_timezones() if "/" in z and not z.startswith("Etc/"))
    by_city = {place.rpartition("/")[2].lower(): place for place in reversed(places)}
    city = name.rpartition("/")[2].lower().replace(" ", "_")
    close = [by_city[match] for match in get_close_matches(city, by_city, 1, 0.8)]
    close = [place for place in places if place.lower() == name.lower()] or close
    hint = f" Did you mean {close[0]}?" if close else ""
    return "Use a name such as Europe/Paris." + (" Did you mean UTC?" if city == "utc" else hint)


def region(value: object) -> str:
    code = text(value).upper()
    if code in ("", "NONE"):
        return ""
    import holidays  # slow to import, and most commands do without it

    country, _, part = code.partition("-")
    try:
        parts = holidays.country_holidays(country).subdivisions
    except NotImplementedError:
        raise ValueError("unknown country. Use an ISO 3166 code such as NL or US-CA.") from None
    by_upper = {name.upper(): name for name in parts}
    if part and part not in by_upper:
        raise ValueError(f"unknown region. {country} has {', '.join(parts) or 'none'}.")
    return f"{country}-{by_upper[part]}" if part else country


def dates(value: object) -> tuple[date, ...]:
    items = value if isinstance(value, list | tuple) else texts(str(value))
    try:
        return tuple(sorted(datetime.fromisoformat(str(item)).date() for item in items))
    except ValueError:
        raise ValueError("write dates as 2026-12-24, with commas between them.") from None
