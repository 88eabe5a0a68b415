"""A link test on a real radio, in real time."""

import logging
import math
import time

from controller.linktest import probe
from controller.linktest.findings import Findings, findings_of, slot_ms_of
from controller.linktest.prober import Prober
from firmware.errors import InputError, JobFailed
from hil.progress import OnProgress, ignore_progress
from radio.base import Radio
from radio.url import profile_of

log = logging.getLogger(__name__)

_SLOTS_FOR_EACH_NODE = 3
"""Then half or more of all probes have the air to themselves."""
_DUTY_CYCLE_USED = 0.8
_READY_S = 8.0
_SETTLE_S = 2.0
"""Opening a port may restart a TNC, which cannot tell us when it has taken its settings."""


def run_link_test(
    radio: Radio,
    url: str,
    name: str,
    probes: int = 100,
    nodes: int = 2,
    wait_s: float = 120.0,
    progress: OnProgress = ignore_progress,
) -> Findings:
    """`radio` is `url`, opened. Probes are counted from when a neighbour is first heard."""
    frame_bytes, slot_ms = radio.capabilities.frame_bytes, slot_ms_of(url)
    _check_name(name, frame_bytes)
    lawful_ms = 1000 * radio.airtime_s(frame_bytes) / profile_of(url).duty_cycle / _DUTY_CYCLE_USED
    period_ms = math.ceil(max(_SLOTS_FOR_EACH_NODE * nodes * slot_ms, lawful_ms))
    _await_device(radio, url)
    log.info("%d probes take %.0f s, once a neighbour is heard", probes, probes * period_ms / 1000)
    prober = Prober(
        name, frame_bytes, period_ms, slot_ms / 1000, radio.delivery_time_s(frame_bytes)
    )
    start_ns, left, unsent = time.monotonic_ns(), probes, 0
    while left:
        now_s = (time.monotonic_ns() - start_ns) / 1e9
        if now_s >= prober.next_due_s:
            unsent += not radio.send(prober.next_probe(now_s))
            left -= prober.has_neighbours
            progress(probes - left, probes)
            if not prober.has_neighbours and now_s > max(wait_s, 3 * period_ms / 1000):
                break
        elif reception := radio.receive(prober.next_due_s - now_s):
            prober.receive(reception.frame, (reception.arrival_ns - start_ns) / 1e9)
    return findings_of(prober, url, unsent)


def _check_name(name: str, frame_bytes: int) -> None:
    if frame_bytes < (least_bytes := probe.OVERHEAD_BYTES + probe.LINK_BYTES):
        raise InputError(f"a probe needs frames of {least_bytes} bytes, not {frame_bytes}")
    most_bytes = min(frame_bytes - probe.OVERHEAD_BYTES - 2, probe.MAX_NAME_BYTES)
    if not (name.isprintable() and 0 < len(name.encode()) <= most_bytes):
        raise InputError(f"--name: expected 1 to {most_bytes} bytes of text, not {name!r}")


def _await_device(radio: Radio, url: str) -> None:
    opened_s, settle_s = time.monotonic(), _SETTLE_S if radio.serial_time_s(1) else 0
    while not radio.ready or time.monotonic() < opened_s + settle_s:
        if time.monotonic() > opened_s + _READY_S:
            raise JobFailed(f"{url} is absent or does not answer")
        radio.receive(0.05)
