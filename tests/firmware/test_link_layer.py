"""What a node does around its protocol, seen by a protocol that only takes notes."""

import pytest
from msgspec.structs import replace

from firmware.commands import Cancel
from firmware.config import CONTROLLER, NodeConfig, Settings, Timing
from firmware.errors import InputError
from firmware.events import EpochsChanged, Notice
from firmware.node import Node
from firmware.protocols.base import NEVER, Protocol
from firmware.protocols.registry import PROTOCOLS
from firmware.wire import v2
from firmware.wire.dispute import Dispute, dispute_frame, read_dispute
from firmware.wire.frame import FLAG_AUTHENTICATED, FLAG_CLOCK
from firmware.wire.seal import Authenticator
from firmware.wire.versions import decode

KEY = b"sixteen byte key"
SLOT_NS = 10_000_000
TIMING = Timing(slot_ns=SLOT_NS, delay_ns=0, byte_ns=0.0)
FIRST_EPOCH = 1 << 24


class Notes(Protocol):
    def __init__(self, context):
        super().__init__(context)
        self.next_slot, self.payloads, self.waiting = 0, [b"hello"], False
        self.heard, self.announcements, self.disputes, self.addresses = [], [], [], []

    @property
    def awaits_sinks(self):
        return self.waiting

    def transmit(self, slot):
        return [v2.Frame(payload) for payload in self.payloads]

    def receive(self, frame, slot):
        self.heard.append(frame)

    def announce(self, slot):
        self.announcements.append(slot)

    def dispute(self, frame, slot):
        self.disputes.append(slot)

    def move_to(self, address, slot):
        self.addresses.append(address)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(PROTOCOLS._known, "notes", Notes)


def make_node(address, key=None, joined=False, stored=None, seed=0, **options):
    settings = Settings(source=9, sinks=(8,), frame_bytes=95, authenticated=key is not None)
    if joined:
        settings = replace(settings, source=CONTROLLER, sinks=())
    options = {"protocol": "notes", "boot": 1} | options
    config = NodeConfig(name="n", address=address, settings=settings, **options)
    return Node(config, seed, key, stored)


def say(node, slot=0):
    (raw,) = node.transmit(slot)
    return raw


def speak(node, frames):
    """The sequence number of the last of so many frames."""
    while node.counters.frames_sent < frames:
        node.protocol.announce(node.next_slot - 1)
        sent = node.transmit(node.next_slot)
    return decode(sent[0]).sequence


def addressed(node, frame, sender, sequence=0):
    """As a node of the same network would send it."""
    frame.sender, frame.sequence, frame.network = sender, sequence, node.networks[v2.VERSION]
    if not node.config.settings.authenticated:
        return frame.encode()
    frame.flags |= FLAG_AUTHENTICATED
    return Authenticator(KEY, 0, {}).seal(frame.encode())


def epochs_saved(node):
    return [event.epochs_heard for event in node.events if isinstance(event, EpochsChanged)]


def test_a_key_and_the_settings_must_agree():
    for key, other_key in (None, KEY), (KEY, None):
        with pytest.raises(ValueError, match="takes a key exactly when"):
            Node(make_node(1, key).config, 0, other_key)


def test_frames_are_numbered_in_turn_and_counted():
    speaker, listener = make_node(1), make_node(2)
    frames = [say(speaker) for _ in range(3)]
    for raw in frames:
        listener.receive(raw, 0)
    first, *later = [frame.sequence for frame in listener.protocol.heard]
    assert [(sequence - first) % 256 for sequence in later] == [1, 2]
    assert speaker.counters.bytes_sent == sum(map(len, frames))
    assert listener.counters.frames_received == 3


def test_an_added_protocol_may_fill_one_frame_a_slot_and_no_more():
    node = make_node(1)
    node.protocol.payloads = [bytes(86)]
    assert len(say(node)) == 95
    for node.protocol.payloads in [bytes(87)], [b"", b""]:
        with pytest.raises(InputError, match="a slot holds one frame of up to 95"):
            node.transmit(0)


def test_an_added_protocol_may_not_keep_its_probability_on_the_class():
    PROTOCOLS.register("notes", type("Eager", (Notes,), {"probability": 0.5}))
    with pytest.raises(InputError, match="not on the class"):
        make_node(1)


def test_a_frame_arrives_with_its_strength_and_age_and_sets_the_clock():
    listener = make_node(2, timing=TIMING)
    listener.receive(say(make_node(1, timing=TIMING)), 7, 5 * SLOT_NS + 1000, -80.0)
    (frame,) = listener.protocol.heard
    assert (frame.rssi_dbm, frame.age_slots) == (-80.0, 2)
    assert (listener.snapshot().clock.parent, listener.clock.start_ns(0)) == (1, 1000)


def test_a_frame_without_a_stamp_leaves_the_clock_alone():
    listener = make_node(2, timing=TIMING)
    listener.receive(say(make_node(1)), 0, 1000)
    assert (listener.snapshot().clock.parent, listener.clock.start_ns(0)) == (None, 0)


def test_epochs_are_handed_out_for_storing_only_when_they_change():
    speaker, listener = make_node(1, KEY), make_node(2, KEY)
    listener.receive(b"noise", 0)
    for _ in range(3):
        listener.receive(say(speaker), 0)
    assert epochs_saved(listener) == [{1: FIRST_EPOCH}]


@pytest.mark.parametrize(("waiting", "epochs"), [(False, 1), (True, 3)])
def test_a_node_that_awaits_sinks_renews_its_epoch_every_few_thousand_slots(waiting, epochs):
    speaker, listener = make_node(1, KEY), make_node(2, KEY)
    speaker.protocol.waiting = waiting
    for slot in range(0, 12_000, 500):
        listener.receive(say(speaker, slot), slot)
    assert epochs_saved(listener) == [{1: FIRST_EPOCH + epoch} for epoch in range(epochs)]


def test_a_neighbour_that_restarts_behind_a_one_way_link_is_not_deaf_for_ever():
    speaker, listener = make_node(1, KEY), make_node(2, KEY, stored={1: FIRST_EPOCH})
    for slot in range(0, 18_000, 1000):
        listener.receive(say(speaker, slot), slot)
    assert len(listener.protocol.heard) == 1


def test_refusing_a_stored_epoch_prompts_frames_and_then_ever_fewer():
    speaker, listener = make_node(1, KEY), make_node(2, KEY, stored={1: FIRST_EPOCH})
    for count in range(1, 300):
        listener.receive(say(speaker), count)
    assert listener.protocol.announcements == [*range(1, 65), 128, 256]
    assert not listener.events


def test_replays_draw_one_dispute_in_a_hundred_slots():
    listener, old = make_node(2, KEY, stored={1: FIRST_EPOCH + 1}), say(make_node(1, KEY))
    for slot in range(250):
        listener.receive(old, slot)
    assert (listener.protocol.disputes, listener.protocol.heard) == ([0, 100, 200], [])


def test_a_sender_for_which_the_table_has_no_room_is_only_counted():
    listener = make_node(2, KEY, stored=dict.fromkeys(range(10, 4106), 0))
    listener.receive(say(make_node(1, KEY)), 0)
    assert (listener.counters.dropped, listener.protocol.disputes) == ({"table_full": 1}, [])


def test_a_node_of_the_scenario_keeps_its_address_and_drops_its_twins_frames():
    node = make_node(1)
    node.receive(say(make_node(1)), 0)
    assert (node.address, node.counters.dropped) == (1, {"own_address": 1})


@pytest.mark.parametrize(
    ("key", "behind", "moves"),
    [
        (None, 0, False),
        (None, 3, False),
        (None, 4, True),
        (None, -1, True),
        (KEY, 3, False),
        (KEY, 256, True),
    ],
)
def test_a_newcomer_tells_an_echo_from_a_twin(key, behind, moves):
    node = make_node(1, key, joined=True)
    sequence = (speak(node, 10) - behind) & 0xFFFF
    node.receive(addressed(node, v2.Frame(b""), 1, sequence), 0)
    assert (node.address != 1) == moves


def test_a_newcomer_takes_a_fresh_address_at_each_clash_and_tells_its_parts():
    node = make_node(1, joined=True, timing=TIMING)
    node.receive(addressed(node, v2.Frame(b""), 2), 0)
    for _ in range(4):
        node.receive(addressed(node, v2.Frame(b""), node.address), 0)
    assert len(set(node.protocol.addresses)) == 4
    assert node.protocol.addresses[-1] == decode(say(node)).sender == node.snapshot().clock.root
    assert [type(event) for event in node.events] == [Notice] * 4


@pytest.mark.parametrize("protocol", ["spread", "auto"])
@pytest.mark.parametrize(
    ("joined", "address", "behind", "epochs_ahead", "moves"),
    [
        (True, 1, 1, 0, False),
        (True, 1, 2, 0, True),
        (True, 1, 1, 5, True),
        (True, 3, 2, 5, False),
        (False, 1, 2, 5, False),
    ],
    ids=["own frames", "a twin's frame", "a twin's epoch", "another's", "a scenario's node"],
)
def test_a_dispute_moves_a_node_past_the_epoch_and_a_newcomer_away_from_its_twin(
    protocol, joined, address, behind, epochs_ahead, moves
):
    node, listener = make_node(1, KEY, joined, protocol=protocol), make_node(2, KEY)
    sequence, epoch = speak(node, 2), FIRST_EPOCH + 1 + epochs_ahead
    dispute = Dispute(address, sequence - behind, sequence, epoch if epochs_ahead else FIRST_EPOCH)
    node.receive(addressed(node, dispute_frame(dispute), 2), node.next_slot - 1)
    assert (node.address != 1, node.counters.dropped) == (moves, {})
    listener.networks.update(node.networks)
    while not listener.protocol.heard:
        for raw in node.transmit(node.next_slot):
            listener.receive(raw, 0)
    assert (epochs_saved(listener)[0][node.address] > dispute.epoch) == (address == 1)


def test_only_a_keyed_frame_of_the_right_length_and_no_other_flag_is_a_dispute():
    dispute = Dispute(1, 2, 3, 4)
    payload = dispute_frame(dispute).payload
    for flags in FLAG_AUTHENTICATED, FLAG_AUTHENTICATED | FLAG_CLOCK:
        assert read_dispute(v2.Frame(payload, flags=flags)) == dispute
        assert read_dispute(v2.Frame(payload + b"\0", flags=flags)) is None
        assert read_dispute(v2.Frame(payload, flags=flags | 0x80)) is None
    assert read_dispute(v2.Frame(payload)) is None


def test_another_protocols_frame_is_never_taken_for_a_dispute():
    node = make_node(1, KEY)
    node.receive(addressed(node, dispute_frame(Dispute(1, 2, 3, 4)), 2), 0)
    assert len(node.protocol.heard) == 1


def test_the_largest_block_of_an_added_protocol_fills_a_stamped_and_keyed_frame():
    node = make_node(1, KEY, timing=TIMING)
    node.protocol.payloads = [bytes(node.block_bytes)]
    assert len(say(node)) == 95


def test_a_slot_is_drawn_for_any_probability_and_only_for_a_probability():
    protocol = make_node(1).protocol
    for protocol.probability, next_slot in (1.0, 6), (0.0, NEVER), (1e-300, NEVER):
        protocol.draw_next_slot(5)
        assert protocol.next_slot == next_slot
    for protocol.probability in -0.1, 1.1, float("nan"):
        with pytest.raises(InputError, match="it must be from 0 to 1"):
            protocol.draw_next_slot(5)


def test_a_protocol_refuses_the_calls_that_it_does_not_implement():
    node = make_node(1)
    assert (node.has_room, node.has_room_for(7)) == (False, False)
    with pytest.raises(InputError, match="one file at a time"):
        node.execute(Cancel(7), 0)
    node.receive_side(b"message", 0)
    assert node.counters.dropped == {"bad_side_message": 1}


@pytest.mark.parametrize("protocol", ["spread", "auto"])
def test_a_restarted_node_speaks_up_and_a_dispute_goes_on_the_air(protocol):
    def reply_to(stored_epoch):
        node = make_node(2, KEY, stored={1: stored_epoch}, protocol=protocol)
        node.receive(addressed(node, v2.Frame(b""), 1), 0)
        assert node.next_slot < 30
        return read_dispute(decode(say(node, node.next_slot)))

    assert (reply_to(0), reply_to(5)) == (None, Dispute(1, 0, 0, 5))
