import zlib

import pytest

from firmware.config import NodeConfig
from firmware.node import Node
from firmware.wire.frame import FLAG_AUTHENTICATED, BadFrame
from firmware.wire.seal import Authenticator, Tags
from firmware.wire.versions import decode
from tests.support.flow import control_frame, fit_settings

NETWORK = 1
KEY = b"sixteen byte key"
EPOCH_FRAMES = 4096
LAST_BOOT = (1 << 24) - 1


class Party:
    """The part of a node that seals and verifies, with what it would keep in its state file."""

    def __init__(self, address, boot=0, sequence=0, key=KEY, stored=None):
        self.address, self.boot, self.sequence = address, boot, sequence
        self.seal = Authenticator(key, boot, stored or {}) if key else None

    def rebooted(self):
        return Party(self.address, self.boot + 1, stored=self.seal.epochs_heard)

    def say(self):
        self.sequence = (self.sequence + 1) & 0xFFFF
        header = {"network": NETWORK, "flags": FLAG_AUTHENTICATED if self.seal else 0}
        raw = control_frame(self.address, self.sequence, status=bytes(10), **header).encode()
        return self.seal.seal(raw) if self.seal else raw

    def refusal(self, raw):
        try:
            frame = decode(raw)
            if self.seal:
                self.seal.verify(raw, frame)
                self.seal.refuse_replay(raw, frame)
        except BadFrame as error:
            return error.reason
        return None


def test_the_checksum_is_zlibs_crc32():
    raw = Party(1, key=None).say()
    assert raw[-4:] == zlib.crc32(raw[:-4]).to_bytes(4, "little")


@pytest.mark.parametrize("key", [None, KEY])
def test_every_flipped_bit_and_every_truncation_is_refused(key):
    raw, listener = Party(1, key=key).say(), Party(2, key=key)
    for bit in range(8 * len(raw)):
        assert listener.refusal((int.from_bytes(raw) ^ 1 << bit).to_bytes(len(raw)))
    for length in range(len(raw)):
        assert listener.refusal(raw[:length])
    assert listener.refusal(raw) is None


@pytest.mark.parametrize(
    ("speaker", "listener", "reason"),
    [(KEY, KEY + b"!", "bad_tag"), (KEY, None, "needs_key"), (None, KEY, "unauthenticated")],
)
def test_keys_must_match(speaker, listener, reason):
    settings = fit_settings(1, (2,), authenticated=bool(listener))
    node = Node(NodeConfig(name="b", address=2, settings=settings), 0, listener)
    node.receive(Party(1, key=speaker).say(), 0)
    assert node.snapshot().dropped == {reason: 1}


def test_each_frame_is_accepted_once_through_epochs_and_wraps_of_the_sequence():
    speaker, listener = Party(1, sequence=60_000), Party(2)
    frames = [speaker.say() for _ in range(72_000)]
    for number, raw in enumerate(frames):
        assert listener.refusal(raw) is None
        if number % 101 == 0:
            for age in (0, 1, EPOCH_FRAMES, 0xFFFF):
                assert listener.refusal(frames[max(number - age, 0)]) == "replayed"


@pytest.mark.parametrize("missed", [1, EPOCH_FRAMES - 2, EPOCH_FRAMES, 0xFFFF])
def test_a_listener_that_was_away_accepts_the_next_frame(missed):
    speaker, listener = Party(1), Party(2)
    listener.refusal(speaker.say())
    for _ in range(missed):
        speaker.say()
    assert listener.refusal(speaker.say()) is None


def test_frames_from_before_the_speakers_reboot_are_refused_once_it_is_heard_again():
    speaker, listener = Party(1), Party(2)
    never_heard = speaker.say()
    assert listener.refusal(speaker.rebooted().say()) is None
    assert listener.refusal(never_heard) == "replayed"


def test_a_rebooted_listener_refuses_the_stored_epoch_until_the_speaker_hears_it():
    speaker, listener = Party(1), Party(2)
    speaker.refusal(listener.say())
    old = speaker.say()
    listener.refusal(old)
    listener = listener.rebooted()
    assert listener.refusal(old) == listener.refusal(speaker.say()) == "replayed"
    assert speaker.refusal(listener.say()) is None
    assert listener.refusal(speaker.say()) is None
    assert listener.refusal(old) == "replayed"


def test_over_a_one_way_link_a_rebooted_listener_waits_one_epoch_at_most():
    speaker, listener = Party(1), Party(2)
    listener.refusal(speaker.say())
    listener = listener.rebooted()
    refusals = [listener.refusal(speaker.say()) for _ in range(EPOCH_FRAMES)]
    assert refusals == ["replayed"] * (EPOCH_FRAMES - 1) + [None]


def test_an_epoch_that_overflows_into_the_boot_count_still_rises():
    speaker, listener = Party(1), Party(2)
    speaker.seal._epoch = (1 << 24) - 1
    assert not any(listener.refusal(speaker.say()) for _ in range(2 * EPOCH_FRAMES))
    assert listener.seal.epochs_heard == {1: 1 << 24}


def test_a_boot_count_that_wraps_is_refused_rather_than_reopening_old_frames():
    speaker, listener = Party(1, boot=LAST_BOOT), Party(2)
    assert listener.refusal(speaker.say()) is None
    assert listener.refusal(speaker.rebooted().say()) == "replayed"


def test_the_table_of_senders_is_bounded_and_keeps_those_it_has():
    listener = Party(0xFFFE, stored=dict.fromkeys(range(4096), 0))
    assert listener.refusal(Party(5000).say()) == "table_full"
    assert listener.refusal(Party(7, boot=1).say()) is None


def test_a_frame_is_refused_again_at_once_and_after_later_ones():
    speaker, listener = Party(1, sequence=0xFFFD), Party(2)
    frames = []
    for _ in range(4):
        frames.append(speaker.say())
        assert listener.refusal(frames[-1]) is None
        assert {listener.refusal(raw) for raw in frames} == {"replayed"}


def test_an_old_epoch_is_refused_although_its_sequence_number_comes_next():
    old, listener = Party(1, sequence=1).say(), Party(2)
    assert listener.refusal(Party(1, boot=1).say()) is None
    assert listener.refusal(old) == "replayed"


def test_only_a_neighbours_restart_ends_our_epoch():
    """If its next epoch did, two nodes would renew theirs, and store them, with every frame."""
    one, other = Party(1, boot=1), Party(2, boot=1)
    for _ in range(3):
        other.refusal(one.say())
        one.refusal(other.say())
    epoch = other.seal.epochs_heard[1]
    other.seal.end_epoch()
    one.refusal(other.say())
    other.seal.unsaved = False
    other.refusal(one.say())
    assert (other.seal.epochs_heard[1], other.seal.unsaved) == (epoch, False)


@pytest.mark.parametrize(
    ("quoted", "was_ahead", "used"),
    [(-1, False, 0), (0, False, 1), (5, True, 6), ((LAST_BOOT << 24) - 1, True, 0)],
    ids=["behind", "ours", "ahead", "the last, after which it would wrap"],
)
def test_a_speaker_moves_past_the_epoch_that_a_neighbour_quotes(quoted, was_ahead, used):
    speaker, listener, first_epoch = Party(1, boot=1), Party(2), 1 << 24
    assert speaker.seal.overtake(first_epoch + quoted) == was_ahead
    listener.refusal(speaker.say())
    assert listener.seal.epochs_heard == {1: first_epoch + used}


@pytest.mark.parametrize(
    ("behind", "disputed"), [(0, False), (255, False), (256, True), (-1, True)]
)
def test_a_refused_frame_is_disputed_unless_it_is_merely_late(behind, disputed):
    listener, refused = Party(2), (101 - behind) & 0xFFFF
    listener.refusal(Party(1, boot=1, sequence=100).say())
    dispute = listener.seal.dispute(control_frame(1, refused))
    assert dispute == ((1, refused, 101, 1 << 24) if disputed else None)
    assert listener.rebooted().seal.dispute(control_frame(1, refused)).epoch == 1 << 24


def test_retagging_changes_the_key_and_leaves_other_frames_alone():
    tags = Tags(b"another key")
    assert tags.retag(Party(1).say()) == Party(1, key=b"another key").say()
    for raw in (Party(1, key=None).say(), b"", bytes((0xA2, FLAG_AUTHENTICATED)) + bytes(7)):
        assert tags.retag(raw) == raw


def test_epochs_rise_every_few_thousand_frames_also_after_one_was_ended_early():
    seal = Party(1).seal
    seal.end_epoch()
    assert len({seal.seal(b"") for _ in range(EPOCH_FRAMES + 1)}) == 2
