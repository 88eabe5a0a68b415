import pytest

from firmware.events import Part
from firmware.wire.block import unwrap, wrap
from firmware.wire.content import FileHeader, join_datagrams, split_datagrams, split_file_header
from tests.support.flow import fit_settings

SETTINGS = fit_settings(1, (2,), generation_size=4, symbol_bytes=16)


@pytest.mark.parametrize("part", Part)
@pytest.mark.parametrize("length", [0, 8, 9, 56])
def test_a_block_comes_back_with_its_part(part, length):
    block = bytes(range(length))
    assert unwrap(wrap(block, part, SETTINGS).decode()) == (block, part)


def test_a_flipped_bit_or_an_unknown_part_spoils_a_block():
    wrapped = wrap(bytes(range(24)), Part.NEXT, SETTINGS).decode()
    for bit in range(8 * len(wrapped)):
        assert unwrap((int.from_bytes(wrapped) ^ 1 << bit).to_bytes(len(wrapped))) is None
    assert unwrap(wrap(b"block", 3, SETTINGS).decode()) is None


@pytest.mark.parametrize("name", [b"", b"name"])
def test_a_files_header_is_read_as_soon_as_it_is_whole(name):
    header = FileHeader(name, 1 << 40, bytes(range(32)))
    start = header.encode()
    assert not any(split_file_header(start[:length]) for length in range(len(start)))
    assert split_file_header(start) == (header, b"")


def test_datagrams_come_back_whole_or_not_at_all():
    datagrams = [b"one", b"", bytes(300), b""]
    body = join_datagrams(datagrams)
    assert split_datagrams(body) == datagrams
    assert split_datagrams(body[:-3]) == datagrams[:2]
