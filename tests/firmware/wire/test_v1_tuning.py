from random import Random
from statistics import fmean

import pytest

from firmware.wire import v1_tuning as messages
from firmware.wire.v1_tuning import SHARE_CODE, PageWriter, read_sections


@pytest.mark.parametrize("page_bytes", [9, 16, 51, 255])
def test_items_survive_being_cut_into_pages(page_bytes):
    links = [(address, 200, 30, 0) for address in range(50)]
    prices = [(address, 9) for address in range(40)]
    writer = PageWriter(page_bytes)
    writer.write(messages.LINKS, links)
    writer.write(messages.INTERFERENCE, prices, via=777)
    assert max(map(len, writer.pages)) <= page_bytes
    read = [
        (kind, int.from_bytes(via), item)
        for page in writer.pages
        for kind, via, items in read_sections(page)
        for item in items
    ]
    assert read == [(messages.LINKS, 0, i) for i in links] + [
        (messages.INTERFERENCE, 777, i) for i in prices
    ]


def test_reading_stops_at_a_section_that_is_cut_short():
    writer = PageWriter(50)
    writer.write(messages.RATE, [(1, 2)])
    for tail in (b"\xe1abcd", b"\x22abcd"):
        assert [kind for kind, _, _ in read_sections(writer.pages[0] + tail)] == [messages.RATE]


def test_dithering_removes_the_bias_of_a_one_byte_code():
    random = Random(1)
    codes = [SHARE_CODE.encode(0.3141, random.random()) for _ in range(5000)]
    assert fmean(map(SHARE_CODE.decode, codes)) == pytest.approx(0.3141, rel=1e-3)


def test_a_page_too_small_for_an_item_is_refused():
    with pytest.raises(ValueError, match="cannot hold an item"):
        PageWriter(4).write(messages.COSTS, [(0, 0, 0)])
