import pytest

from ggvnn.executors.frames import Parser, frame
from ggvnn.thunks.errors import Fault

MESSAGES = [["beat"], ["done", 1, b"outcome"]]
STREAM = b"".join(frame(*message) for message in MESSAGES)


def test_messages_arrive_however_the_stream_is_cut():
    for cut in range(len(STREAM)):
        parser = Parser()
        assert parser.feed(STREAM[:cut]) + parser.feed(STREAM[cut:]) == MESSAGES


def test_any_flipped_bit_is_noticed_without_waiting_for_more():
    for bit in range(8 * len(STREAM)):
        damaged = bytearray(STREAM)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(Fault, match="damaged"):
            Parser().feed(damaged)
