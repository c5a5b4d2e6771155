"""Walk XML a record at a time, in bounded memory and without entities."""

import re
from collections.abc import Iterator
from functools import lru_cache

from lxml import etree

from stream_app.formats.read_report import Unreadable

Element = etree._Element
MAX_RECORD_BYTES = 4 << 20
_STEP = 1 << 16
_START = re.compile(rb"\s*<")


def is_xml(data: bytes) -> bool:
    return bool(_START.match(data))


def refuse_entities(data: bytes) -> None:
    if b"<!DOCTYPE" in data:
        raise Unreadable(
            "it has a DOCTYPE. XML entities can read files and fill memory, so they are "
            "refused: remove the DOCTYPE."
        )


def records(data: bytes, *names: str, whole: bool = True) -> Iterator[Element]:
    """The elements with these names in any namespace, each valid until the next. `data` is UTF-8.

    libxml2 refuses nesting past 256 levels.
    """
    refuse_entities(data)
    parser = etree.XMLPullParser(
        remove_blank_text=True,
        tag=[f"{{*}}{name}" for name in names],
        encoding="utf-8",
        resolve_entities=False,
        no_network=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    last = max(data.find(b"<"), 0)
    try:
        for at in range(last, len(data), _STEP):
            parser.feed(data[at : at + _STEP])
            for _, element in parser.read_events():
                assert isinstance(element, Element)
                yield element
                last = at
                element.clear()
                if (parent := element.getparent()) is not None:
                    del parent[: parent.index(element)]
            if at - last > MAX_RECORD_BYTES:
                raise Unreadable(f"it has 4 MB of XML, the limit, without a complete {names[0]}.")
        if whole:
            parser.close()
    except etree.XMLSyntaxError as error:
        if "depth" in error.msg:
            raise Unreadable("its XML is nested past the limit of 256 levels.") from None
        raise Unreadable(f"it is not well-formed XML: {error.msg}.") from None


def check(data: bytes) -> None:
    """Raise if the start of a document of no known kind is broken or too deep."""
    for _ in records(data[:MAX_RECORD_BYTES], "record", whole=len(data) <= MAX_RECORD_BYTES):
        pass


def name_of(element: Element) -> str:
    return local_name(element.tag)


@lru_cache(256)
def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def text_of(element: Element, name: str) -> str:
    """The text of the first descendant with this name, or nothing."""
    found = next(element.iterdescendants(f"{{*}}{name}"), None)
    return "" if found is None else (found.text or "").strip()
