"""Folders, archives, and the limits on what a file may cost."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest

from stream_app.errors import UserError
from stream_app.formats import read
from stream_app.settings import Settings
from tests.formats.messages import flow, measured

TABLE = b"time,count\n2026-03-13 07:00,5\n2026-03-13 07:05,6\n"


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files_are_recognised_and_damage_is_told(load, pack):
    assert load(pack(TABLE)).counts == [5, 6]
    with pytest.raises(UserError, match="damaged"):
        load(pack(TABLE)[:-9])


def test_files_in_a_zip_are_sensors_named_after_them(load):
    result = load(zipped({"a.csv": TABLE, "in/b.csv.gz": gzip.compress(TABLE), "README": "Hello"}))
    assert [row[0] for row in result.rows] == ["a", "b", "a", "b"]
    assert "1 file that holds no readings" in result.summary


def test_a_folders_overlapping_files_are_merged(tmp_path):
    (tmp_path / "later").mkdir()
    (tmp_path / "1.csv").write_bytes(TABLE)
    (tmp_path / "later/2.csv").write_bytes(TABLE.replace(b"07:00,5", b"07:10,7"))
    (tmp_path / ".hidden.csv").write_bytes(TABLE.replace(b"07:", b"09:"))
    assert read([str(tmp_path)], Settings(sensor="A")).frame["count"].to_list() == [5, 6, 7]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(UserError, match=r"Cannot read .*absent"):
        read([str(tmp_path / "absent")], Settings())


def laughs():
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    return f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]>' + measured(2, A=[flow("&e10;")])


def megabytes(count):
    return gzip.compress(b"0" * (1 << 20)) * count


HOSTILE = {
    "entities": (laughs, "DOCTYPE"),
    "entities in UTF-16": (lambda: laughs().encode("utf-16"), "DOCTYPE"),
    "deep XML": (lambda: measured(2, A=["<a>" * 100_000]), "256 levels"),
    "deep XML of no known kind": (lambda: "<a>" * 100_000, "256 levels"),
    "an endless record": (lambda: measured(2, A=["<a/>" * 1_100_000]), "4 MB"),
    "large and deep XML": (lambda: "<a>" * 2_000_000, "256 levels"),
    "short rows under a wide header": (
        lambda: (
            f"time,{','.join(f'S{n}' for n in range(999))}\n2026-03-13 07:00,1\n" + ",\n" * 10**6
        ),
        "fewer cells",
    ),
    "deep JSON": (lambda: "[" * 100_000, "nested"),
    "deep JSON objects": (lambda: '{"a":' * 100_000, "nested"),
    "gzip bomb": (lambda: megabytes(4096), "expands past"),
    "bzip2 bomb": (lambda: bz2.compress(b"0" * (1 << 20)) * 4096, "expands past"),
    "zip bomb": (lambda: zipped({"a": b"0" * (40 << 20)}), "expands past"),
    "bomb in a zip": (lambda: zipped({"a.gz": megabytes(4096)}), "expands past"),
    "deep archives": (lambda: zipped({"a": zipped({"a": zipped({"a": megabytes(1)})})}), "nests"),
    "an endless line": (lambda: "a," * 1_000_000, "limit"),
    "too many columns": (lambda: ("a," * 30_000 + "\n") * 2, "20,000 columns"),
}


@pytest.mark.parametrize("kind", HOSTILE)
def test_input_past_a_limit_is_refused_in_bounded_memory(load, kind):
    make, cause = HOSTILE[kind]
    data = make()
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match=cause):
            load(data)
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()
