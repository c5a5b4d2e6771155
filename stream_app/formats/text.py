"""Turn bytes in whatever encoding into UTF-8."""

import codecs
import re

from stream_app.formats.read_report import ReadReport, Unreadable, Unrecognised, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark starts this one
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding=["']([\w.-]+)""")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]|^\0")
# Other scripts come out as long runs of accents, pairs of signs, or signs inside words.
_UNLIKELY = re.compile(
    r"[À-ÿ]{4,}|[¡-¿×÷][¡-ÿ]{2,}|[¨¯´¸¦¤¬][¡-ÿ]|[a-z][³¹¾¿][a-z]|[^\0-ÿŒœŠšŽžŸ€‘’‚“”„–—…•™]+"
)
_STRAYS = "roadcast-western"
_STEP = 1 << 24


def to_utf8(data: bytes, report: ReadReport, encoding: str = "") -> bytes:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), "")
    encoding = marked or encoding or _unmarked(data)
    if not encoding:
        report.assume("text that is not UTF-8 is in the Windows code page 1252 (--encoding)")
        return _western(data)
    try:
        if codecs.lookup(encoding).name != "utf-8":
            data = data.decode(encoding).encode()
        elif not _is_utf8(data):
            report.assume("bytes that are not UTF-8 are in the Windows code page 1252")
            data = data.decode(errors=_STRAYS).encode()
    except LookupError:
        raise Unreadable(f"unknown encoding {quoted(encoding)}. Try --encoding cp1252.") from None
    except UnicodeError:
        raise Unreadable(
            f"it is not text in {encoding}. Name its encoding with --encoding."
        ) from None
    return data.removeprefix(codecs.BOM_UTF8).replace(b"\0", b"")  # the padding of fixed widths


def unfenced(data: bytes) -> bytes:
    """Text that was copied from a page may come with its code fence."""
    if not data.startswith(b"```"):
        return data
    return data.partition(b"\n")[2].rstrip().removesuffix(b"```")


def _unmarked(data: bytes) -> str:
    head = data[:1024]
    if 0 in head:
        for name, letters, zeros in (
            ("utf-16-le", head[::2], head[1::2]),
            ("utf-16-be", head[1::2], head[::2]),
        ):
            if zeros.count(0) > len(zeros) / 2 and 0 not in letters:
                return name
        if _BINARY.search(head):
            raise Unrecognised("it is not text, a workbook or Parquet. Export the data as CSV.")
    # An editor that saves as UTF-8 leaves the old declaration, and other encodings are hardly
    # ever valid UTF-8 by chance.
    if _is_utf8(data):
        return "utf-8"
    return declared[1].decode() if (declared := _DECLARED.match(head)) else ""


def _western(data: bytes) -> bytes:
    """Code page 1252, also where it is mixed with UTF-8, unless that gives no likely words."""
    text = data.decode(errors=_STRAYS)
    if odd := _UNLIKELY.search(text, 0, _STEP):
        line = text.count("\n", 0, odd.start()) + 1
        raise Unreadable(
            f"line {line:,} is not UTF-8, and in the Western code page it would hold "
            f"{quoted(odd[0])}. Name the encoding, such as --encoding cp1250, cp1251, gbk or cp932."
        )
    return text.encode()


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS, _as_western)


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for at in range(0, len(data), _STEP):
            decoder.decode(data[at : at + _STEP], final=at + _STEP >= len(data))
    except UnicodeDecodeError:
        return False
    return True
