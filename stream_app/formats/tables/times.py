"""Dates and times as people write them. The whole column settles which part is the day."""

from dataclasses import dataclass

import polars as pl

from stream_app.formats.read_report import ReadReport, Unreadable, quoted
from stream_app.formats.rows import RANGE_S, by_distinct

DAY_S = 86400
_SERIAL_1970 = 25569  # spreadsheets count days from the end of 1899
_MONTHS = (
    "jan|janv|january|januar|januari|janvier|ene|enero|gennaio",
    "feb|february|februar|februari|fév|févr|février|febrero|febbraio",
    "mar|march|mär|märz|mars|mrt|maart|marzo", "apr|april|avr|avril|abr|abril|aprile",
    "may|mai|mei|mayo|maggio", "jun|june|juni|juin|junio|giugno",
    "jul|july|juli|juil|juillet|julio|luglio", "aug|august|augustus|août|ago|agosto",
    "sep|sept|september|septembre|septiembre|settembre",
    "oct|october|okt|oktober|octobre|octubre|ottobre", "nov|november|novembre|noviembre",
    "dec|december|dez|dezember|déc|décembre|dic|diciembre|dicembre",
)  # fmt: skip
_MONTH_NUMBERS = {name: str(n) for n, names in enumerate(_MONTHS, 1) for name in names.split("|")}
_CLOCK = (
    r"(?P<h>\d\d?)(?:[:.h](?P<m>\d\d?)?(?:[:.](?P<s>\d\d?(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[ap])?(?:\.?m\.?)?"
    r"(?:\s*(?:-|–|to)\s*(?P<h2>\d\d?):(?P<m2>\d\d)(?::\d\d)?\s*(?P<half2>[ap]m)?)??"
)
_ZONE = r"\s*(?P<utc>z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?:\[.*\])?$"
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|\p{L}{3,9})(?P<mark>[-/. 年])\s*"
    r"(?P<b>\d\d?|\p{L}{3,10})[-/., 月]+(?P<c>\d{1,4})日?"
    rf"(?:(?:t|_|,?\s+){_CLOCK})?{_ZONE}"
)
_COMPACT = r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d):?(\d\d):?(\d\d)?(z|[-+][\d:]+)?)?$"
# Not those with several meanings, such as CST and IST.
_OFFSETS = {
    " bst": "+01", " cet": "+01", " cest": "+02", " eet": "+02", " eest": "+03", " est": "-05",
    " edt": "-04", " mst": "-07", " mdt": "-06", " pst": "-08", " pdt": "-07", " aest": "+10",
    " aedt": "+11",
}  # fmt: skip
_ORDERS = {"day-first": "cba", "month-first": "cab", "year-first": "abc"}  # year, month, day


class UnsettledDates(Unreadable):
    """Another file of the same kind may yet settle them."""


@dataclass
class DateOrder:
    chosen: str  # by the user
    usual: str  # in this format
    report: ReadReport
    shown: str = ""  # by the column, once it is read


def stamps(column: pl.Series, order: DateOrder, time_format: str = "") -> pl.DataFrame:
    """`wall_s` is the clock's reading as seconds since 1970, and `offset_s` its offset if stated.
    `late` marks 24:00."""
    if isinstance(column.dtype, pl.Datetime):
        wall_s = (column.dt.epoch("ms") + 500) // 1000
        found = _frame(wall_s, 0 if column.dtype.time_zone else None)
    elif time_format:
        found = by_distinct(column, lambda texts: _formatted(texts, time_format))
    else:
        found = by_distinct(column, lambda texts: _stamps(texts, order))
    return found.with_columns(pl.when(pl.col("wall_s").is_between(*RANGE_S)).then("wall_s"))


def clocks(column: pl.Series) -> pl.DataFrame:
    """As `stamps`, for a time of day in a column of its own."""
    return by_distinct(column, _clocks)


def _frame(wall_s: pl.Series, offset_s: int | None) -> pl.DataFrame:
    frame = wall_s.cast(pl.Int64, strict=False).to_frame("wall_s")
    return frame.with_columns(offset_s=pl.lit(offset_s, pl.Int32), late=False)


def _formatted(texts: pl.Series, time_format: str) -> pl.DataFrame:
    pattern = time_format.replace(".%f", "%.f")
    try:
        parsed = texts.str.strip_chars().str.to_datetime(pattern, strict=False)
    except pl.exceptions.PolarsError:
        raise Unreadable(f"--time-format {quoted(time_format)} is not a date and time.") from None
    return _frame(parsed.dt.epoch("s"), 0 if "%z" in pattern or "%s" in pattern else None)


def _tidy(texts: pl.Series) -> pl.Series:
    return texts.str.normalize("NFKC").str.strip_chars().str.to_lowercase()


def _stamps(texts: pl.Series, order: DateOrder) -> pl.DataFrame:
    if len(texts) > 100_000:  # the general pattern takes ten times as long
        for pattern in ("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ"):
            if texts.head(9).str.to_datetime(pattern, strict=False).null_count() == 0:
                parsed = texts.str.to_datetime(pattern, strict=False).dt.epoch("s")
                if parsed.null_count() == 0 and (texts.str.len_bytes() >= 19).all():
                    return _frame(parsed, 0 if pattern.endswith("Z") else None)
    texts = _tidy(texts).str.replace_all(r"(\d)(?:st|nd|rd|th|er)\b| de\b", "${1}")
    if texts.str.contains("[a-z]t$").any():
        texts = texts.str.replace_many(_OFFSETS)
    if order.chosen:  # six digits are a date only if the user says which
        texts = texts.str.replace(r"^(\d\d)(\d\d)(\d\d)$", "${1}-${2}-${3}")
    if texts.str.contains(_COMPACT).any():
        texts = texts.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}")
        texts = texts.str.replace(" ::$", "").str.replace(r":($|[-+z])", "${1}")
    numbers = texts.str.replace(",", ".").cast(pl.Float64, strict=False)
    if 2 * numbers.count() > len(texts):
        return _counted(numbers, texts.str.contains(r"^0\d{5}$").any(), order.report)
    # After a date, "07:00-05:00" has an offset, and "07:00 - 07:15" is a period.
    parts = texts.str.extract_groups(_STAMP).struct.unnest()
    spaced = texts.str.contains(r"\d - \d")
    parts = parts.with_columns(pl.when(~spaced).then(pl.col("sign")))
    day = _days(parts, texts, order)
    return _with_clock(parts.with_columns(pl.col("h").fill_null("0")), day * DAY_S)


def _counted(numbers: pl.Series, padded: bool, report: ReadReport) -> pl.DataFrame:
    middle = numbers.drop_nulls().sort()[numbers.count() // 2]
    for unit, scale in (("", 1), ("milli", 1e3), ("micro", 1e6), ("nano", 1e9)):
        if 3e8 < middle / scale < 5e9:
            report.say("times", f"{unit}seconds since 1970")
            return _frame((numbers / scale).round(), 0)
    if 30_000 < middle < 60_000 and not padded:
        report.say("times", "a spreadsheet's day numbers")
        return _frame(((numbers - _SERIAL_1970) * DAY_S).round(), None)
    if numbers.drop_nulls().is_between(10101, 991231).all() and middle % 1 == 0:
        raise Unreadable(
            f"dates such as {middle:06.0f} do not show their order. "
            "Give --dates year-first, --dates day-first or --dates month-first."
        )
    raise Unreadable(
        f"times such as {middle:g} are not dates, nor seconds since 1970. "
        "Name the column with --time-field, or its form with --time-format."
    )


def _clocks(texts: pl.Series) -> pl.DataFrame:
    # A workbook gives a time of day on its day zero, and 24:00 on the next.
    texts = _tidy(texts).str.replace(r"^1900-01-01 00:00:00$", "24:00")
    texts = texts.str.replace(r"^\d{4}-\d\d-\d\d[ t]", "").str.replace(r":([ap]m)$", "${1}")
    # 07-08 is an hour in a column of such hours. Among other times, it heads a sum.
    spans = texts.str.extract_groups(r"^(\d\d?) ?[-–] ?(\d\d?)$").struct.unnest()
    is_hour = (
        spans["2"].cast(pl.Int64, strict=False) - spans["1"].cast(pl.Int64, strict=False)
    ) % 24 == 1
    hours = pl.when(is_hour & (2 * is_hour.sum() > len(texts))).then(spans["1"] + ":00")
    texts = pl.select(
        pl.when(is_hour.is_null()).then(texts).otherwise(hours).fill_null("")
    ).to_series()
    numbers = texts.str.replace(",", ".").cast(pl.Float64, strict=False).drop_nans()
    if 2 * numbers.count() > len(texts) == len(numbers):
        whole = (numbers % 1 == 0).all()
        if not whole and (numbers <= 1).all():
            return _frame((numbers * DAY_S).round(), None)
        if whole and (numbers <= 24).all() and not texts.str.contains(r"^\d{4}$").any():
            texts = numbers.cast(pl.Int64).cast(pl.String)
        elif whole and (numbers <= DAY_S).all() and (numbers % 10_000 >= 6000).any():
            return _frame(numbers, None)  # seconds since midnight, which cannot be HHMMSS
        elif whole and (numbers % 100 < 60).all():
            digits = numbers.cast(pl.Int64, strict=False).cast(pl.String)
            long = (numbers > 2400).any()
            texts = digits.str.zfill(6 if long else 4).str.replace_all(r"(\d\d)\B", "${1}:")
        elif not texts.str.contains(r"^\d\d?\.[0-5]\d$").all():
            raise Unreadable(f"{quoted(texts.sort()[-1])} is not a time of day (--time-field).")
    parts = texts.str.extract_groups(f"^{_CLOCK}{_ZONE}").struct.unnest()
    ranged = texts.str.contains(r"^[^-]*\d\s*-\s*\d\d?:\d\d$") & ~texts.str.contains(r":\d\d:")
    return _with_clock(parts.with_columns(pl.when(~ranged).then(pl.col("sign"))), 0)


def _with_clock(parts: pl.DataFrame, day_s: pl.Series | int) -> pl.DataFrame:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    hour, minute = number("h"), number("m").fill_null(0)
    second = pl.col("s").str.replace(",", ".").cast(pl.Float64).round().cast(pl.Int64).fill_null(0)
    # In "11:00-12:00pm" the half of the day is that of the end, unless noon lies between.
    turns = (hour % 12 > number("h2") % 12).fill_null(False)
    afternoon = pl.coalesce(pl.col("half") == "p", (pl.col("half2") == "pm") ^ turns)
    hour = pl.when(afternoon.is_null()).then(hour).otherwise(hour % 12 + 12 * afternoon)
    clock_s = hour * 3600 + minute * 60 + second
    valid = (minute < 60) & (second <= 60) & (clock_s <= DAY_S)
    offset_s = number("zh") * 3600 + number("zm").fill_null(0) * 60
    sign = pl.col("sign").replace_strict({"+": 1, "-": -1}, default=None)
    return parts.select(
        wall_s=pl.when(valid).then(clock_s + day_s),
        offset_s=pl.coalesce(sign * offset_s, pl.when(pl.col("utc").is_not_null()).then(0)).cast(
            pl.Int32
        ),
        late=(hour == 24).fill_null(False),
    )


def _days(parts: pl.DataFrame, texts: pl.Series, order: DateOrder) -> pl.Series:
    """Days since 1970."""
    a, b = pl.col("a"), pl.col("b")
    evident = (
        pl.when(a.str.contains(r"^\d{4}$"))
        .then(pl.lit("year-first"))
        .when(a.str.contains(r"^\D"))
        .then(pl.lit("month-first"))
        .when(b.str.contains(r"^\D"))
        .then(pl.lit("year-first" if order.chosen == "year-first" else "day-first"))
    )
    ways = parts.select("mark", evident=evident, **{name: _day(name) for name in _ORDERS})
    ways = ways.with_columns(text=texts)
    open_ones = ways.filter(pl.col("evident").is_null(), pl.col("mark").is_not_null())
    if open_ones.height:
        settled = order.chosen or _settled(open_ones, order)
        order.report.say("times", f"dates {settled}")
        ways = ways.with_columns(pl.col("evident").fill_null(settled))
    day = pl.coalesce(pl.when(pl.col("evident") == name).then(name) for name in _ORDERS)
    return ways.select(day).to_series()


def _day(order: str) -> pl.Expr:
    year, month, day = map(pl.col, _ORDERS[order])
    century = pl.when(year.str.len_chars() != 2).then(pl.lit("")).when(year < "70")
    year = century.then(pl.lit("20")).otherwise(pl.lit("19")) + year
    text = pl.concat_str(year, month.replace(_MONTH_NUMBERS), day, separator="-")
    date = pl.when(year.str.len_chars() == 4).then(text).str.to_date("%Y-%m-%d", strict=False)
    return date.cast(pl.Int64)


def _settled(ways: pl.DataFrame, order: DateOrder) -> str:
    day_first, month_first = pl.col("day-first"), pl.col("month-first")
    only_day = ways.filter(day_first.is_not_null(), month_first.is_null())["text"]
    only_month = ways.filter(month_first.is_not_null(), day_first.is_null())["text"]
    if len(only_day) and len(only_month):
        raise Unreadable(
            f"it has both day-first dates ({quoted(only_day[0])}) and month-first ones "
            f"({quoted(only_month[0])}). Export it again, or keep one kind with --dates."
        )
    spans = ways.select(pl.col(*_ORDERS).max() - pl.col(*_ORDERS).min()).row(0, named=True)
    shown = "day-first" if len(only_day) else "month-first" if len(only_month) else ""
    possible = [shown] if shown else ["day-first", "month-first"]
    if not shown and ways.select((day_first == month_first).all()).item():
        possible = ["day-first"]
    # With two-digit years, 24-03-01 to 24-03-31 is one month, or else one day in each of 31 years.
    if ways["year-first"].count() >= ways[possible[0]].count() > 0 and all(
        spans["year-first"] < spans[name] for name in possible
    ):
        possible.append("year-first")
    if len(possible) == 1:
        order.shown = shown
        return possible[0]
    closest = min(possible, key=lambda name: spans[name])
    usual = order.usual or ("day-first" if (ways["mark"] == ".").all() else "")
    if usual in possible and spans[usual] == spans[closest]:
        order.report.assume(f"dates are {usual}, as is usual for their kind (--dates)")
        return usual
    hint = f" Read {closest}, they lie closest together." if len(set(spans.values())) > 2 else ""
    raise UnsettledDates(
        f"dates such as {quoted(ways['text'][-1])} are ambiguous: they may be "
        f"{' or '.join(possible)}. Give {' or '.join(f'--dates {name}' for name in possible)}."
        + hint
        * (spans[closest] > 0)
    )
