"""Numbers as people write them: decimal commas, marks between thousands, units, error marks."""

import polars as pl

from stream_app.formats.read_report import ReadReport, Unreadable, quoted
from stream_app.formats.rows import mapped

_EITHER = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"  # 1.234 and 1,234
_FORMS = {
    "point": r"^[-+]?(\d*|[1-9]\d{0,2}(,\d{2,3})*,\d{3})(\.\d*)?([eE][-+]?\d+)?$",
    "comma": r"^[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?$",
}
_UNIT = r"(?i)\s*(%|veh(icles)?)$"


def split(cells: pl.Series) -> list[pl.Expr]:
    """The plain numbers, and beside them the text of those that the whole table must settle."""
    name, column = cells.name, pl.col(cells.name)
    if (ready := _if_all_plain(cells)) is not None:
        return [pl.lit(ready), pl.lit(None, pl.Categorical).alias(f"{name}_text")]
    text = column.cast(pl.String).str.strip_chars()
    plain = text.cast(pl.Float64, strict=False)
    odd = (plain.is_null() & (text != "")) | text.str.contains(_EITHER)
    return [
        pl.when(~odd).then(plain).alias(name),
        pl.when(odd).then(text).cast(pl.Categorical).alias(f"{name}_text"),
    ]


def _if_all_plain(cells: pl.Series) -> pl.Series | None:
    """The usual case, told without a pattern, which would take most of a large file's time."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    texts = cells.cast(pl.String)
    plain = texts.cast(pl.Float64, strict=False)
    if plain.null_count() > texts.null_count():
        return None
    return None if texts.filter(texts.str.len_bytes() > 4).str.contains(_EITHER).any() else plain


def settle(
    rows: pl.DataFrame, names: list[str], chosen: str, usual: str, report: ReadReport
) -> pl.DataFrame:
    """Finish what `split` began. Text that is no number stays in its `_text` column."""
    texts = pl.concat(rows[f"{name}_text"].drop_nulls().unique().alias("text") for name in names)
    if texts.is_empty():
        return rows
    points = any((rows[name].fill_nan(None) % 1 > 0).any() for name in names)
    mark = chosen or _decimal_mark(texts.cast(pl.String), points, usual, report)
    if mark == "comma":
        report.say("numbers", "with a decimal comma")
    for name in names:
        parsed = mapped(rows[f"{name}_text"], lambda text: _parsed(text, mark))
        rows = rows.with_columns(
            pl.col(name).fill_null(parsed), pl.when(parsed.is_null()).then(f"{name}_text")
        )
    return rows


def lenient(column: pl.Expr) -> pl.Expr:
    """For a small number such as a share or a flag, which has no thousands."""
    text = _tidy(column.cast(pl.String))
    return text.str.replace(",", ".").cast(pl.Float64, strict=False)


def _tidy(text: pl.Expr) -> pl.Expr:
    plain = text.str.normalize("NFKC").str.strip_chars().str.replace(_UNIT, "")
    grouped = plain.str.contains(r"^[-+]?\d{1,3}([ '’]\d{3})+([.,]\d*)?$")
    return pl.when(grouped).then(plain.str.replace_all("[ '’]", "")).otherwise(plain)


def _parsed(text: pl.Expr, mark: str) -> pl.Expr:
    text = _tidy(text)
    bare = text.str.replace_all("," if mark == "point" else ".", "", literal=True)
    number = bare.str.replace(",", ".").cast(pl.Float64, strict=False)
    return pl.when(text.str.contains(_FORMS[mark])).then(number)


def _decimal_mark(texts: pl.Series, points: bool, usual: str, report: ReadReport) -> str:
    texts = texts.to_frame().select(_tidy(pl.col("text"))).to_series()
    point, comma = (texts.str.contains(form) for form in _FORMS.values())
    points, commas = points or (point & ~comma).any(), (comma & ~point).any()
    either = texts.filter(texts.str.contains(_EITHER)).sort()
    if points != commas:
        return "point" if points else "comma"
    if either.is_empty():
        return "comma" if commas else "point"
    if usual and not commas:
        if either.str.contains(",").any():
            report.assume("the comma in numbers such as 1,234 marks thousands (--decimal)")
        return usual
    raise Unreadable(
        f"the mark in {quoted(either[0])} may set off decimals or thousands. "
        "Give --decimal point or --decimal comma."
    )
