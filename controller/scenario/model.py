"""A scenario once it has been read and checked."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

from controller.scenario.updates import Updates
from firmware.energy import EnergyCost
from hil.devices import DeviceCommands
from hil.runner.slots import derive_slot_ms
from radio.profiles import Profile, Signal
from radio.topology import Change, Jammer, Topology
from radio.url import profile_of


@dataclass(frozen=True)
class NodeOptions:
    """What a scenario says about one node, with the network-wide defaults filled in."""

    max_probability: float = 1.0
    energy: EnergyCost = field(default_factory=EnergyCost)
    radio: str | None = None
    """The URL of its radio in the lab."""
    host: str | None = None
    """The ssh destination that `deploy` installs it on."""
    control: str | None = None
    """HOST:PORT of its control and status port."""
    external: str | None = None
    """In an emulation, the KISS port through which a separate process plays this node."""
    bridge: str | None = None
    """In an emulation, the URL of a real radio that this node also speaks on."""
    commands: DeviceCommands = field(default_factory=DeviceCommands)
    """In an emulation, how to start, reset and power the device that plays an external node."""


@dataclass(frozen=True)
class CodingOptions:
    """None means whatever suits the frame size."""

    generation_size: int | None = None
    symbol_size: int | None = None


@dataclass(frozen=True)
class TransportOptions:
    window: int | None = None
    """Generations in flight."""
    patience_slots: int | None = None
    """How long one sink may hold up the others before it is left behind. Zero is for ever."""


@dataclass(frozen=True)
class RadioOptions:
    frame_size: int | None = None
    slot_ms: float | None = None
    duty_cycle: float | None = None
    profile: Profile | None = None
    """From `profile` and `url`, with the section's other settings applied. None is no radio."""
    named_profile: Profile | None = None
    """The same from `profile` alone, for a node that is given another URL."""
    given_noise_dbm: float | None = None
    written: Mapping[str, object] = field(default_factory=dict, compare=False)
    """The section as the file has it."""

    @property
    def frame_bytes(self) -> int | None:
        """The longest frame, if anything limits it."""
        limits = self.frame_size, self.profile.frame_bytes if self.profile else None
        return min(filter(None, limits), default=None)

    @property
    def share_of_time(self) -> float:
        """The strictest duty cycle: the scenario's, the URL's or the band's."""
        return min(self.duty_cycle or 1.0, self.profile.duty_cycle if self.profile else 1.0)

    @property
    def limited(self) -> Profile | None:
        """The profile as nodes use it, within `frame_size` and `duty_cycle`."""
        if self.profile is None:
            return None
        frame_bytes = self.frame_bytes or self.profile.frame_bytes
        return replace(self.profile, frame_bytes=frame_bytes, duty_cycle=self.share_of_time)

    def slot_length_ms(self, guard: float, frame_bytes: int | None = None) -> float | None:
        """None without a radio. `frame_bytes` is the longest frame, if shorter than the radio's."""
        if self.slot_ms or (profile := self.limited) is None:
            return self.slot_ms
        return derive_slot_ms(profile, frame_bytes or profile.frame_bytes, guard)

    def on(self, url: str) -> "RadioOptions":
        """As they are for a node whose radio has this URL."""
        return replace(self, profile=profile_of(url, self.named_profile))

    @property
    def signal(self) -> Signal | None:
        return self.profile.signal if self.profile else None

    @property
    def noise_dbm(self) -> float | None:
        if self.given_noise_dbm is None and self.signal:
            return self.signal.noise_dbm
        return self.given_noise_dbm


@dataclass(frozen=True)
class ClockOptions:
    """Imperfect clocks, for the emulator. The defaults are perfect ones."""

    drift_ppm: float = 0.0
    """Each node's clock runs off by a random amount within this, either way."""
    random_start: bool = False
    guard: float = 0.1
    """The share of a slot that a full frame leaves empty."""
    synchronise: bool = True
    node_drift_ppm: Mapping[str, float] = field(default_factory=dict)
    """For some nodes, exactly how fast their clocks run; or how slow, if negative."""

    @property
    def perfect(self) -> bool:
        return not (self.drift_ppm or self.random_start or self.node_drift_ppm)


@dataclass(frozen=True)
class Scenario:
    source: str
    sinks: tuple[str, ...]
    topology: Topology
    """The network at slot 0."""
    changes: Callable[[], Iterable[Change]] = tuple
    """Returns what happens later, in slot order, afresh at each call."""
    access: Mapping[str, float] | None = None
    """The `[access]` table, with an entry for every node."""
    expected_jammers: Mapping[str, Jammer] = field(default_factory=dict)
    """Jammers that plans allow for, although the channel need not have them."""
    node_options: Mapping[str, NodeOptions] = field(default_factory=dict)
    coding: CodingOptions = CodingOptions()
    transport: TransportOptions = TransportOptions()
    radio: RadioOptions = field(default_factory=RadioOptions)
    clocks: ClockOptions = field(default_factory=ClockOptions)
    generated: bool = field(default=False, compare=False)
    """Whether a generator made the network, whose positions are then not in metres."""
    network_name: str = ""
    """Tells apart networks that share a channel."""
    key_file: Path | None = None
    path: Path | None = None
    files: tuple[Path, ...] = field(default=(), compare=False)
    """Its own file and those that it names, which no output may replace."""
    warnings: tuple[str, ...] = ()
    protocol: str = "auto"
    parameters: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """By part, the values that `[parameters]` overrides."""
    backoff_steps: int = 0
    """The contention window of carrier sensing. With 0, nodes do not listen before they talk."""
    updates: Updates = field(default_factory=Updates)

    @property
    def has_joined(self) -> bool:
        """Whether this is a newcomer's, which holds only that node."""
        return not self.sinks

    def options(self, node: str) -> NodeOptions:
        return self.node_options.get(node) or NodeOptions()

    def topology_at(self, slot: int) -> Topology:
        return self.topology.after(takewhile(lambda change: change.slot <= slot, self.changes()))
