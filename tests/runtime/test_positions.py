import pytest
from confluent_kafka import KafkaError, KafkaException, Message

from stream_app.kafka.offsets import TP
from stream_app.runtime.positions import Positions
from stream_app.runtime.topic_poller import GroupProgress

A, B = TP("t", 0), TP("t", 1)


def records(tp, *offsets):
    return [Message(*tp, offset, value=b"x") for offset in offsets]


def end(tp, offset, code=KafkaError._PARTITION_EOF):
    return [Message(*tp, offset, error=KafkaError(code))]


def handle(positions, most=100, now_s=0):
    seen = []
    for tp, batch in positions.batches(most, now_s):
        seen.append((tp, [message.offset() for message in batch]))
        positions.handled(tp, batch)
    return seen


def test_partitions_take_turns_and_what_is_done_or_not_ours_is_skipped():
    positions = Positions({A: 1, B: 0})
    positions.add(records(A, 0, 1, 2, 3) + records(TP("t", 2), 0) + records(B, 0), 0)
    assert handle(positions, most=2) == [(A, [1, 2]), (B, [0]), (A, [3])]
    assert (positions.take_moved(), positions.take_moved()) == ({A: 4, B: 1}, {})


def test_a_position_passes_transaction_markers_only_after_the_messages_before_them():
    positions = Positions({A: 0})
    positions.add(records(A, 0) + end(A, 3), 0)
    batches = positions.batches(9, 0)
    positions.handled(*next(batches))
    assert positions.next == {A: 1}
    assert (list(batches), positions.next) == ([], {A: 3})


def test_a_postponed_batch_comes_again_and_holds_up_no_other_partition():
    positions = Positions({A: 0, B: 0})
    positions.add(records(A, 0, 1) + end(A, 2) + records(B, 0), 0)
    positions.postpone(*next(positions.batches(1, 0)), until_s=5)
    assert (handle(positions, now_s=4), positions.next[A]) == ([(B, [0])], 0)
    assert handle(positions, now_s=5) == [(A, [0, 1])]


def test_input_counts_as_read_until_the_slowest_partition_was_last_at_its_end():
    positions = Positions({A: 0, B: 0})
    positions.add(end(A, 0), 10)
    handle(positions, now_s=10)
    assert positions.read_until_s(11) == 0
    positions.add(end(B, 0), 12)
    handle(positions, now_s=12)
    assert positions.read_until_s(13) == 13
    positions.add(records(A, 0), 14)
    handle(positions, now_s=15)
    assert positions.read_until_s(20) == 14


def test_an_error_is_raised_unless_a_topic_has_merely_gone():
    Positions({}).add(end(A, 0, KafkaError.UNKNOWN_TOPIC_OR_PART), 0)
    with pytest.raises(KafkaException):
        Positions({}).add(end(A, 0, KafkaError.TOPIC_AUTHORIZATION_FAILED), 0)


def test_the_group_has_not_handled_what_waits_in_a_partition_that_nobody_reads():
    progress, held = GroupProgress(), {A: range(5), B: range(9)}
    for now_s in range(1, 6):
        progress.update({A: 5, B: 2}, held, now_s)
    assert (progress.handled_until_s, progress.stalled) == (0, {B: 7})
    for now_s in (6, 7):
        progress.update({A: 5, B: 9}, held, now_s)
    assert (progress.handled_until_s, progress.stalled) == (1, {})
