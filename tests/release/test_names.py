import ast
from collections import Counter

from tests.release.surface import ROOT


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for package in ("forecasters", "roadcast", "stream_app")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []
