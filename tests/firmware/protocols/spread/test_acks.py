from firmware.protocols.spread.acks import Acks
from firmware.wire.v2_spread import Message


def test_a_page_that_is_overdue_does_not_keep_the_others_off_the_air():
    acks, heard = Acks(12), Message()
    heard.acks = b"\x01"
    acks.merge(heard, from_upstream=True, from_child=False)
    acks.answer(10, kept=True)
    offsets = set()
    for _ in range(12):
        acks.fill(message := Message(), room_bytes=1)
        offsets.add(message.acks_offset)
    assert offsets == {0, 1}
