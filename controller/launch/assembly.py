"""A real node's parts, opened from its scenario and options and closed together."""

import logging
import os
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import msgspec

from controller.configure import place
from controller.inputs.keys import read_key
from controller.launch import home
from controller.launch.keeping import fill_queue, open_store
from controller.launch.setup import NodeRequest, set_up
from controller.packaging import equip_for_life, packer_for, unpacker_for
from controller.scenario import Scenario
from firmware.commands import DATAGRAMS
from firmware.errors import InputError, JobFailed
from firmware.node import Node
from firmware.wire.addresses import assign_addresses
from hil.apps.batches import SeenBatches
from hil.apps.datagrams import DatagramFeed
from hil.apps.flush_timer import FlushTimer
from hil.apps.send_files import describe_file
from hil.apps.stream import StreamFeed
from hil.control.addresses import LOOPBACK, Address, parse_address
from hil.control.port import ControlPort
from hil.durable.queue import Queued
from hil.durable.store import Store
from hil.objects.unpack import Unpacker
from hil.runner.daemon import Daemon, Surroundings
from hil.runner.journal import Journal
from hil.runner.posting import PROTOCOLS_WITH_TOPICS, Posting
from hil.runner.receiving import Receiving
from hil.runner.sending import Sending
from hil.runner.state import StateFile
from hil.runner.watch import Commentary
from hil.station import NodeFactory
from radio.base import Closable, Radio
from radio.home import home_folder
from radio.settings import RadioSettings
from radio.udp import hears_everyone
from radio.url import open_as
from radio.wrappers.mesh import MeshRadio

log = logging.getLogger(__name__)

_CAPTURE_FLUSH_S = 1.0


class Assembly(Closable):
    """Everything up to the first slot."""

    def __init__(
        self, scenario: Scenario, request: NodeRequest, make_node: NodeFactory = Node
    ) -> None:
        self._scenario, self._request = scenario, request
        self._setup = setup = set_up(scenario, request)
        self._key = read_key(scenario.key_file)
        self._addresses = assign_addresses(scenario.topology.nodes)
        self._radio_settings = RadioSettings(setup.radio_url)
        self._journal = Journal()
        self._chores: list[Callable[[], None]] = []
        self._unpacker: Unpacker | None = None
        self._posting: Posting | None = None
        self._ended_by: str | None = None
        names = {address: name for name, address in self._addresses.items()}
        self._surroundings = Surroundings(names, setup.radio_url, setup.slot_ns, setup.clock)
        with ExitStack() as self._resources:
            self._assemble(make_node)
            self._resources = self._resources.pop_all()

    def close(self) -> None:
        self._resources.close()

    @property
    def done(self) -> bool:
        return self._ended_by is not None

    def _assemble(self, make_node: NodeFactory) -> None:
        """Whatever can refuse comes before the radio and the capture, which have effects."""
        request = self._request
        state = self._open_state()
        self._store = store = self._open_store(state)
        sending, receiving = self._sending(), self._receiving(state)
        if receiving and state and request.udp_out:
            receiving.seen_batches = SeenBatches(state.beside("batches"))
        self._open_control_port()
        queued = self._queued(store) if store else []
        if self._unpacker:
            path, warn = state.beside("versions") if state else None, self._journal.warn
            equip_for_life(self._unpacker, self._scenario, request.name, path, warn)
        radio, config = self._open_radio(), self._setup.config
        if request.capture:
            make_node = self._open_capture()
        config = msgspec.structs.replace(config, persistent=store is not None)
        if state:
            config = msgspec.structs.replace(
                config, boot=state.boot, last_session=state.last_session
            )
        node = make_node(config, self._seed(), self._key, state.epochs_heard if state else None)
        self.daemon = Daemon(
            node, radio, self._surroundings, self._journal, sending, receiving, state, store
        )
        self._resources.callback(self.daemon.station.close)
        self.daemon.resume(queued)
        self._chores += [self.daemon.tick, Commentary(self.daemon).tick]
        slot_ms = self._setup.slot_ns / 1e6
        log.info(
            "node %s is on %s, with slots of %g ms", config.name, self._setup.radio_url, slot_ms
        )

    def _seed(self) -> int:
        if self._request.seed is None:
            return secrets.randbits(64)
        # Nodes with one seed would choose the same slots, and collide for ever.
        return Random(f"{self._request.seed}/{self._request.name}").getrandbits(64)

    def _receiving(self, state: StateFile | None) -> Receiving | None:
        request = self._request
        is_sink = request.name in self._scenario.sinks
        if not (is_sink or self._setup.config.protocol in PROTOCOLS_WITH_TOPICS):
            return None
        if request.out:
            self._unpacker = unpacker_for(self._scenario, request.name, request.out)
        live = request.stream_out if is_sink else None, request.udp_out
        ended_path = state.beside("files") if state else None
        receiving = Receiving(
            self._unpacker, *live, self._journal.record, lambda: self.done, ended_path
        )
        self._resources.callback(receiving.close)
        return receiving

    def _sending(self) -> Sending | None:
        request, config = self._request, self._setup.config
        ties = self._surroundings.name_of, self._slot, self._journal.record_sent
        if config.protocol in PROTOCOLS_WITH_TOPICS:
            self._posting = Posting(config, *ties)
        elif request.name != self._scenario.source:
            return None
        timer = FlushTimer(request.flush_ms / 1000)
        live: StreamFeed | DatagramFeed | None = None
        if request.stream_in is not None:
            live = StreamFeed(request.stream_in, timer)
        elif request.udp_in:
            live = DatagramFeed(request.udp_in, timer)
            live.delivery = DATAGRAMS if config.protocol == "spread" else None
        sending = Sending(live, *ties, self._posting)
        self._resources.callback(sending.close)
        if request.send and not self._store:
            for path in self._packed(self._scratch_folder()):
                sending.add(path, None, request.to, request.urgent)
        return sending

    def _slot(self) -> int:
        return self.daemon.runner.slot

    def _scratch_folder(self) -> Path:
        return Path(self._resources.enter_context(TemporaryDirectory(prefix="alohamesh-")))

    def _queued(self, store: Store) -> list[Queued]:
        if not (paths := self._request.send):
            return store.queue.found
        return fill_queue(
            store, self._request, (*paths, *self._scenario.files), self._packed, self._journal.warn
        )

    def _packed(self, scratch: Path) -> list[Path]:
        request = self._request
        packer = packer_for(self._scenario, self._request.name)
        bundles = self._setup.config.protocol != "flow"  # Its sinks may be of the first release.
        packed = [parcel.path for parcel in packer.parcels(request.send, scratch, bundles)]
        if self._posting:
            for path in packed:
                self._posting.check(path, describe_file(path), request.to, request.urgent)
        return packed

    def _open_control_port(self) -> None:
        request, scenario = self._request, self._scenario
        if (text := request.control or scenario.options(request.name).control) == "off":
            return
        origin = f"{place(scenario)}nodes.{request.name}.control"
        address = parse_address(text, "--control" if request.control else origin) if text else None
        send_queue = self._store.queue if self._store else None
        try:
            port = ControlPort(address or Address(LOOPBACK, 0), self._key, send_queue)
        except InputError as error:
            if text:
                raise
            log.warning("%s", error)  # Loopback is down in a new network namespace.
            return
        self._resources.callback(port.close)
        self._chores.append(lambda: port.serve(self.daemon))
        self._list_here(port.address)

    def _list_here(self, address: Address) -> None:
        name, url, path = self._request.name, self._setup.radio_url, self._scenario.path
        for other in home.running_nodes(path):
            if (other.name, other.radio) == (name, url):
                self._journal.warn(
                    f"another node named {name!r} runs on this radio already, as process "
                    f"{other.pid}; two nodes of one network cannot share a name"
                )
        listing = home.Listing(
            scenario=home.scenario_digest(path),
            name=name,
            radio=url,
            host=address.reachable.host,
            port=address.port,
            pid=os.getpid(),
        )
        try:
            self._resources.enter_context(home.listed(listing))
        except OSError as error:
            folder = home_folder()
            log.warning("%s: %s; `status` may not find this node", folder, error.strerror)

    def _open_state(self) -> StateFile | None:
        request, radio = self._request, self._radio_settings
        # Epochs belong to one network, and several UDP networks may run on one machine.
        network = f"{radio.host}:{radio.port}" if self._key and radio.scheme == "udp" else ""
        try:
            if request.state_file:
                state = StateFile(request.state_file)
            else:
                state = home.claim_state_file(request.name, network)
        except OSError as error:
            message = f"{error.filename}: cannot keep the node's state: {error.strerror}"
            if self._key or request.state_file:
                raise JobFailed(f"{message}; make room, or choose a file with --state") from error
            log.warning("%s; carrying on, but nothing will survive a restart", message)
            return None
        self._resources.callback(state.close)
        return state

    def _open_store(self, state: StateFile | None) -> Store | None:
        request, radio, config = self._request, self._radio_settings, self._setup.config
        if config.protocol not in PROTOCOLS_WITH_TOPICS and request.quota_mb:
            raise InputError(f"--quota-mb needs the protocol spread or auto, not {config.protocol}")
        if config.protocol not in PROTOCOLS_WITH_TOPICS or state is None:
            return None
        medium = f"{radio.host}:{radio.port}" if radio.scheme == "udp" else ""
        network = f"{config.settings.network_name} {'' if request.state_file else medium}"
        if (quota_mb := request.quota_mb) is None:
            quota_mb = self._scenario.updates.of(request.name).quota_mb
        if store := open_store(state, network, quota_mb, self._journal.warn):
            self._resources.callback(store.close)
        return store

    def _open_radio(self) -> Radio:
        request, scenario, setup = self._request, self._scenario, self._setup
        radio = self._resources.enter_context(open_as(setup.radio_url, setup.profile))
        shared_medium = hears_everyone(self._radio_settings)
        if scenario.backoff_steps:
            log.warning("access.carrier_sense is for emulation; here the radio decides that itself")
        by_default = shared_medium and not scenario.has_joined
        if by_default if request.impose_links is None else request.impose_links:
            if scenario.topology.physics:
                log.warning("of [propagation], only the links are imposed: there is no capture")
            radio = MeshRadio(
                radio,
                scenario.topology,
                request.name,
                self._addresses,
                setup.slot_ns / 1e9,
                # One for all nodes, so that a jammer strikes them together.
                seed=request.seed or 0,
                changes=scenario.changes(),
            )
        return radio

    def _open_capture(self) -> NodeFactory:
        from hil.capture.recorder import Recorder

        assert self._request.capture is not None
        recorder = Recorder(self._request.capture, self._setup.slot_ns, time.time_ns)
        self._resources.enter_context(recorder)
        flush_timer = FlushTimer(_CAPTURE_FLUSH_S)

        def flush() -> None:
            flush_timer.start()
            if flush_timer.due:
                flush_timer.clear()
                recorder.flush()

        self._chores.append(flush)
        return recorder.make_node
