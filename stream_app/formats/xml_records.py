"""Walk XML a record at a time, in bounded memory and without entities."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from lxml import etree

from stream_app.formats.read_report import Unreadable, Unrecognised

Element = etree._Element
MAX_RECORD_BYTES = 4 << 20
MAX_OTHER_BYTES = 32 << 20  # of a document that is held whole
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


def records(data: bytes, *names: str, keep: bool = False) -> Iterator[Element]:
    """The elements with these names in any namespace, each valid until the next unless kept.

    `data` is UTF-8. libxml2 refuses nesting past 256 levels.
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
                if not keep and (parent := element.getparent()) is not None:
                    element.clear()
                    del parent[: parent.index(element)]
            if at - last > MAX_RECORD_BYTES:
                raise Unreadable(f"it has 4 MB of XML, the limit, without a complete {names[0]}.")
        parser.close()
    except etree.XMLSyntaxError as error:
        if "depth" in error.msg:
            raise Unreadable("its XML is nested past the limit of 256 levels.") from None
        raise Unreadable(f"it is not well-formed XML: {error.msg}.") from None


def as_objects(data: bytes) -> dict[str, Any]:
    """What JSON would hold: attributes and children by name, and a list where a name repeats."""
    if len(data) > MAX_OTHER_BYTES:
        raise Unrecognised("it is XML of no known format, and over the limit of 32 MB for that.")
    root = None
    for root in records(data, "*", keep=True):  # noqa: B007 (the root ends last)
        pass
    assert root is not None
    repeated = {a.tag for a in root.iter() if (b := a.getnext()) is not None and a.tag == b.tag}

    def converted(element: Element) -> Any:
        fields: dict[str, Any] = {local_name(str(k)): v for k, v in element.attrib.items()}
        text = (element.text or "").strip()
        children = defaultdict(list)
        for child in element:
            children[child.tag].append(converted(child))
        for tag, values in children.items():
            fields[local_name(tag)] = values if tag in repeated or len(values) > 1 else values[0]
        return (fields | {name_of(element): text} if text else fields) if fields else text

    found = converted(root)
    return found if isinstance(found, dict) else {}


def name_of(element: Element) -> str:
    return local_name(element.tag)


@lru_cache(256)
def local_name(tag: str) -> str:
    return tag.rpartition("}")[2]


def text_of(element: Element, name: str) -> str:
    """The text of the first descendant with this name, or nothing."""
    found = next(element.iterdescendants(f"{{*}}{name}"), None)
    return "" if found is None else (found.text or "").strip()
