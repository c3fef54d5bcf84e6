from sedaemon.radio.fragments import LIFETIME_SECONDS, MAX_UNFINISHED, BlockResult, Reassembler

ACKNOWLEDGED, IGNORED = BlockResult(acknowledge=True), BlockResult(acknowledge=False)


def test_duplicates_are_acknowledged_again_but_delivered_once():
    blocks = Reassembler(128)
    assert blocks.add(99, "a", 0, 2, b"x", 0) == ACKNOWLEDGED
    assert blocks.add(99, "a", 0, 2, b"x", 1) == ACKNOWLEDGED
    assert blocks.add(99, "a", 1, 0, b"y", 2) == BlockResult(True, b"xy")
    assert blocks.add(99, "a", 1, 0, b"y", 3) == ACKNOWLEDGED


def test_a_block_out_of_order_or_of_another_stream_is_not_acknowledged():
    blocks = Reassembler(128)
    blocks.add(99, "encrypted", 0, 3, b"x", 0)
    assert blocks.add(99, "encrypted", 2, 0, b"z", 0) == IGNORED
    assert blocks.add(99, "plain", 1, 0, b"y", 0) == IGNORED


def test_unfinished_messages_are_bounded_and_expire():
    blocks = Reassembler(128)
    for stream in range(MAX_UNFINISHED):
        blocks.add(stream, stream, 0, 2, b"x", 0)
    assert blocks.add(99, "more", 0, 2, b"x", 1) == IGNORED
    assert blocks.add(99, "whole", 0, 1, b"x", 1) == BlockResult(True, b"x")
    assert blocks.add(0, 0, 1, 0, b"y", LIFETIME_SECONDS) == IGNORED
    assert blocks.add(99, "more", 0, 2, b"x", LIFETIME_SECONDS) == ACKNOWLEDGED


def test_one_sender_cannot_take_the_room_of_the_others():
    blocks = Reassembler(128)
    blocks.add(1, "earlier", 0, 2, b"x", 0)
    for stream in range(100):
        blocks.add(2, stream, 0, 2, b"x", 0)
    assert blocks.add(3, "later", 0, 2, b"x", 1) == ACKNOWLEDGED
    assert blocks.add(1, "earlier", 1, 0, b"y", 1) == BlockResult(True, b"xy")
    assert blocks.add(2, 95, 1, 0, b"y", 1) == IGNORED
    assert blocks.add(2, 96, 1, 0, b"y", 1) == BlockResult(True, b"xy")
