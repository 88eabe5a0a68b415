"""An emulation's parts, made from its scenario and options, with whatever they refuse."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from controller import timing
from controller.configure import (
    check_carries_streams,
    choose_protocol,
    node_configs,
    plan_for,
    settings_for,
)
from controller.experiment.access import check_plan
from controller.experiment.clocks import drifting_clocks
from controller.experiment.exchange import Exchange, files_by_sender, protocol_for_senders
from controller.experiment.hardware import Hardware
from controller.experiment.side_channel import side_channel_hooks
from controller.experiment.transfer import Transfer
from controller.experiment.wiring import Wiring
from controller.inputs.keys import read_key
from controller.packaging import check_allows_streams, packer_for
from controller.planning import Plan
from controller.scenario import Scenario, check_reachable
from firmware.errors import InputError
from firmware.node import Node
from firmware.protocols.base import Protocol
from firmware.protocols.flow.tuning.base import Tuner
from firmware.protocols.flow.tuning.registry import tuner_name
from firmware.protocols.registry import PROTOCOLS, protocol_name
from firmware.wire.block import block_capacity_bytes
from hil.apps.filler import FillerFeed
from hil.capture.recorder import DEFAULT_SLOT_NS, Recorder
from hil.emulator.airtime import Airtime
from hil.emulator.emulator import Emulator
from hil.emulator.flush import FreeFlush
from hil.emulator.hooks import Hooks
from hil.emulator.meter import Meter
from hil.objects.pack import is_package
from hil.station import NodeFactory
from hil.storage import check_output

_BYTES_NAME = "data.bin"


class Assembly:
    """Everything up to the first slot. `Emulation` describes the arguments."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        send: str | Path | bytes | Mapping[str, str | Path] | None = None,
        out: str | Path | None = None,
        seed: int = 0,
        protocol: str | type[Protocol] | None = None,
        tuning: str | type[Tuner] | None = None,
        plan: Plan | None = None,
        free_flush: bool = False,
        hooks: Sequence[Hooks] = (),
        capture: str | Path | None = None,
        make_node: NodeFactory = Node,
        strict: bool = False,
    ) -> None:
        self._scratch: TemporaryDirectory[str] | None = None
        self._is_open, self._reads_back = True, False
        files: dict[str, Path] = {}
        if isinstance(send, Mapping):
            files = files_by_sender(scenario, send)
            check_output("capture", Path(capture) if capture else None, *files.values())
            send = next(iter(files.values()))
            if list(files) == [scenario.source]:
                files = {}
        if isinstance(send, bytes | bytearray | memoryview):
            # The stations' own file handling then serves, with its digests and its failures.
            self._scratch = TemporaryDirectory(prefix="alohamesh-")
            (file := Path(self._scratch.name, _BYTES_NAME)).write_bytes(send)
            self._reads_back = out is None
            send, out = file, file.with_name("sinks") if out is None else out
        send, out, capture = (None if path is None else Path(path) for path in (send, out, capture))
        check_output("capture", capture, send, *scenario.files, scenario.key_file)
        protocol = None if protocol is None else protocol_name(protocol)
        tuning = None if tuning is None else tuner_name(tuning)
        if (send is None) != (out is None):
            raise InputError("a file to send and a folder for the sinks' copies go together")
        check_reachable(scenario, answers=not free_flush)
        flow_options = {"--tuning": tuning, "--plan": plan, "--free-flush": free_flush}
        flow_option = next(filter(flow_options.get, flow_options), None)
        protocol = choose_protocol(scenario, protocol, flow_option)
        if send is None:
            check_allows_streams(scenario, scenario.source, "an endless source")
            check_carries_streams(scenario, protocol, "an endless source")
        tuning = tuning or "local"
        if plan:
            check_plan(scenario, plan, tuning, free_flush)
        self.scenario, self.seed, self.free_flush = scenario, seed, free_flush
        self.tuning = tuning = "planned" if plan else tuning
        wiring = Wiring.of(scenario)
        if wiring:
            wiring.check(tuning, free_flush, saved_plan=plan is not None)
            if not PROTOCOLS.find(protocol).confirms and set(wiring.outside) & set(scenario.sinks):
                raise InputError(f"an external sink cannot say that it has the file by {protocol}")
            self.scenario = scenario = wiring.scenario
        frame_bytes = wiring.frame_bytes if wiring else None
        is_folder = bool(send and send.is_dir())
        folders = {sender for sender, path in files.items() if path.is_dir()}
        if files:
            protocol = protocol_for_senders(scenario, protocol, has_hardware=bool(wiring))
            files = {sender: self._packed(path, sender, False) for sender, path in files.items()}
        elif send:
            send = self._packed(send, scenario.source, for_real_nodes=bool(wiring))
        if protocol == "auto":  # The job is known, so the source's choice is too.
            protocol = "spread" if send else "flow"
        self.protocol = protocol
        self.settings = settings_for(scenario, frame_bytes, protocol=protocol)
        key = read_key(scenario.key_file)
        self.plan = plan or plan_for(scenario, tuning)
        configs = node_configs(scenario, self.settings, tuning, self.plan, protocol)
        self.meter = Meter(scenario.source, scenario.sinks)
        self.transfer: Transfer | Exchange | None = None
        self.hardware = self._recorder = None
        if files and out:
            self.transfer = Exchange(scenario, files, out, folders)
            self.meter = self.transfer.meter
        elif send and out:
            block_bytes = block_capacity_bytes(self.settings)
            outside = wiring.outside if wiring else ()
            self.transfer = Transfer(scenario, send, out, block_bytes, outside, is_folder)
        with ExitStack() as self._resources:
            if self._scratch:
                self._resources.enter_context(self._scratch)
            if self.transfer:
                self._resources.callback(self.transfer.close)
            if wiring:
                self.hardware = Hardware(wiring, self.settings, strict)
                self._resources.callback(self.hardware.close)
                for name in wiring.outside:
                    self.hardware.add_device(name, self._node_options(name, send, bool(plan)))
            self.slot_ms = (
                self.hardware.slot_ms
                if self.hardware
                else timing.slot_ms(scenario, self.settings.frame_bytes)
            )
            self.airtime = airtime = None
            if (profile := scenario.radio.limited) and self.slot_ms:
                self.airtime = airtime = Airtime(
                    profile, self.slot_ms / 1000, scenario.topology.absent
                )
            if capture:
                slot_ns = round((self.slot_ms or 0) * 1e6) or DEFAULT_SLOT_NS
                self._recorder = self._resources.enter_context(Recorder(capture, slot_ns))
            flush = FreeFlush(scenario.source) if free_flush else None
            own_hooks = filter(None, (self.meter, self.transfer, self.hardware, flush, airtime))
            clocks = pacing = None
            if self.hardware:
                configs, pacing = self.hardware.pace(configs, key), self.hardware.pacing
                if isinstance(self.transfer, Transfer):
                    self.transfer.sniffer = pacing.sniffer
            else:
                clocks = drifting_clocks(scenario, seed, self.settings.frame_bytes)
            self.emulator = Emulator(
                scenario.topology,
                configs,
                seed,
                backoff_steps=scenario.backoff_steps,
                clocks=clocks,
                pacing=pacing,
                changes=scenario.changes(),
                feed=self.transfer.feed if self.transfer else FillerFeed(seed),
                consumers=self.transfer.consumers if self.transfer else None,
                hooks=[*own_hooks, *side_channel_hooks(scenario, tuning), *hooks],
                key=key,
                make_node=self._recorder.make_node if self._recorder else make_node,
                may_send=airtime.may_send if airtime and scenario.radio.share_of_time < 1 else None,
            )
            self._resources = self._resources.pop_all()

    def close(self) -> None:
        self._is_open = False
        self._resources.close()

    def _packed(self, path: Path, sender: str, for_real_nodes: bool) -> Path:
        packer = packer_for(self.scenario, sender)
        if not (for_real_nodes or is_package(path)):  # The time would make each run differ.
            packer = replace(packer, version=1)
        self._scratch = self._scratch or TemporaryDirectory(prefix="alohamesh-")
        return packer.parcels([path], Path(self._scratch.name))[0].path

    def _node_options(self, name: str, send: Path | None, saved_plan: bool) -> list[str]:
        """What tells `alohamesh node` to play an external node's part in this run."""
        tuning = "--plan=PLAN" if saved_plan else f"--tuning={self.tuning}"
        options = [tuning if self.protocol == "flow" else f"--protocol={self.protocol}", "--stay"]
        if name == self.scenario.source:
            options.append(f"--send={send.absolute()}" if send else "--stdin")
        elif isinstance(self.transfer, Transfer) and name in self.transfer.folders:
            options.append(f"--out={self.transfer.folders[name].absolute()}")
        return options
