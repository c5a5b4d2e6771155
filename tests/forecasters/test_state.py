import json
import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from forecasters.bank import Bank, NewerStateError, Spec, StateError
from forecasters.jit import record
from forecasters.registry import MODELS
from forecasters.storage import Group, Rows
from tests.forecasters.roads import assert_identical, assert_sane, feed, part, run, traffic

START_S, COUNTS = traffic(15)
CUT = 14 * 288
seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def learnt(spec):
    bank = Bank(spec)
    row = bank.add()
    feed(bank, row, START_S[:CUT], COUNTS[:CUT])
    return bank.dump(row)


def resumed(spec, blob, readings=288):
    bank = Bank(spec)
    return feed(bank, bank.load(blob), START_S[CUT:][:readings], COUNTS[CUT:][:readings])


def sealed(content):
    return content + struct.pack("<I", zlib.crc32(content))


@pytest.fixture(scope="module")
def blob():
    return learnt(Spec(300, 12))


@pytest.mark.parametrize("leads", [3, 12, 24])
def test_another_model_or_horizon_keeps_the_profile(blob, leads):
    steps = resumed(Spec(300, leads, "historical-average"), blob)
    unbroken = part(run(START_S, COUNTS, "historical-average", leads=leads), slice(CUT, None))
    assert not steps.warming_up.any()
    np.testing.assert_array_equal(steps.bands[:, 0], unbroken.bands[:, 0])
    np.testing.assert_array_equal(steps.volatility_veh_h, unbroken.volatility_veh_h)


@pytest.mark.parametrize("before", [Spec(300, 12, "persistence"), Spec(300, 3), Spec(300, 24)])
def test_the_default_is_good_at_once_after_a_change(blob, before):
    steps, unbroken = resumed(Spec(300, 12), learnt(before)), resumed(Spec(300, 12), blob)
    assert_sane(steps)
    assert not steps.warming_up.any()
    assert np.abs(steps.bands[:, 0] / unbroken.bands[:, 0] - 1).mean() < 0.03


def test_shadows_change_nothing_that_is_published(blob):
    shadowed = Spec(300, 12, shadows=("kalman", "persistence"))
    plain = resumed(Spec(300, 12), blob)
    assert_identical(resumed(shadowed, blob), plain)
    assert_identical(resumed(Spec(300, 12), learnt(shadowed)), plain)


def test_a_shadow_that_is_promoted_keeps_what_it_learnt():
    steps = resumed(Spec(300, 12, "kalman"), learnt(Spec(300, 12, shadows=("kalman",))))
    np.testing.assert_array_equal(steps.bands[:, 0], run(START_S, COUNTS, "kalman").bands[CUT:, 0])


@pytest.mark.parametrize("options", [{"r_share": 0.5, "q_of_changes": True}, {"r_share": 0.0}])
def test_settings_that_are_spelt_out_keep_their_memory_when_a_default_changes(monkeypatch, options):
    class Former(MODELS["hkf2"].settings, frozen=True):
        r_share: float = 0.5
        q_of_changes: bool = True

    def spec():
        return Spec.of(300, 12, "hkf2", options={"hkf2": {"q_of_changes": True} | options})

    with monkeypatch.context() as release:
        release.setitem(MODELS, "hkf2", replace(MODELS["hkf2"], settings=Former))
        stored = learnt(spec())
    assert_identical(resumed(spec(), stored), resumed(spec(), learnt(spec())))


def test_another_interval_is_refused(blob):
    with pytest.raises(StateError, match="300 s, not 600 s"):
        Bank(Spec(600, 6)).load(blob)


def test_a_later_format_is_refused(blob):
    with pytest.raises(NewerStateError, match="Upgrade"):
        Bank(Spec(300, 12)).load(sealed(blob[:4] + struct.pack("<H", 99) + blob[6:-4]))


def test_fields_are_matched_by_name_across_releases():
    def rows(values, **fields):
        group = Group("g", "", {"part": np.array(values, record(**fields))}, vital=True)
        return Rows([group], {}), group

    old, _ = rows((1.5, 2, 3), kept="f4", dropped="i8", widened="i2")
    new, group = rows((0, 9.0, 0), widened="i8", added="f8", kept="f8")
    row = new.load(old.dump(old.add()))
    assert group["part"][row].tolist() == (3, 9.0, 1.5)


@seeded
@given(st.data())
def test_damaged_state_is_refused(blob, data):
    at, bit = data.draw(st.integers(0, len(blob) - 1)), data.draw(st.integers(0, 7))
    flipped = blob[:at] + bytes([blob[at] ^ 1 << bit]) + blob[at + 1 :]
    bank = Bank(Spec(300, 12))
    for damaged in (flipped, blob[:at], sealed(blob[: min(at, len(blob) - 5)]), blob + b"\0"):
        with pytest.raises(StateError):
            bank.load(damaged)


def leaves(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from leaves(node[key])


@seeded
@given(st.data())
def test_a_wrong_header_with_a_good_checksum_loads_or_is_refused(blob, data):
    end = 8 + struct.unpack_from("<H", blob, 6)[0]
    header = json.loads(zlib.decompress(blob[8:end]))
    places = list(leaves(header))
    node, key = places[data.draw(st.integers(0, len(places) - 1))]
    odd = [None, -1, 0, 1, 2**62, "", "O", "<f8", "|u1", [], [0], [-1, -1], [2**40, 0], {}]
    node[key] = data.draw(st.sampled_from(odd))
    packed = zlib.compress(json.dumps(header).encode())
    with suppress(StateError):
        changed = sealed(blob[:6] + struct.pack("<H", len(packed)) + packed + blob[end:-4])
        assert np.isfinite(resumed(Spec(300, 12), changed, 20).bands).all()


@pytest.mark.parametrize("filler", [b"\xff", b"\x7f", b"\x80"])
def test_nonsense_in_any_stretch_of_the_state_never_reaches_a_forecast(blob, filler):
    for at in range(8 + struct.unpack_from("<H", blob, 6)[0], len(blob) - 260, 256):
        steps = resumed(Spec(300, 12), sealed(blob[:at] + 256 * filler + blob[at + 256 : -4]), 60)
        assert_sane(steps._replace(failed=np.zeros(1)))


def test_a_sensor_whose_state_is_not_finite_starts_afresh_and_says_so(blob):
    end = 8 + struct.unpack_from("<H", blob, 6)[0]
    bank = Bank(Spec(300, 12))
    broken, sound = bank.load(sealed(blob[:end].ljust(len(blob) - 4, b"\xff"))), bank.load(blob)
    both = np.resize([broken, sound], 576)
    steps = feed(bank, both, START_S[CUT:].repeat(2), COUNTS[CUT:].repeat(2))
    assert steps.failed[0]
    assert_sane(part(steps, slice(50, None)))
    assert_identical(part(steps, both == sound), resumed(Spec(300, 12), blob))


@pytest.mark.parametrize(
    ("row", "start_s", "count"),
    [(1, 0, 1), (-1, 0, 1), (0, 2**50, 1), (0, 0, -1), (0, 0, np.nan), (0, 0, np.inf)],
)
def test_a_batch_with_an_unusable_reading_is_refused_whole(row, start_s, count):
    bank = Bank(Spec(300, 12))
    before = bank.dump(bank.add())
    with pytest.raises(ValueError, match="Reading 1"):
        feed(bank, [0, row], [-300, start_s], [5, count])
    assert bank.dump(0) == before
