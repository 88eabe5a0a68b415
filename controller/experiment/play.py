"""Playing an emulation's slots until its job is done, stalls or reaches a limit."""

import math
from collections.abc import Callable
from dataclasses import replace

from controller.experiment.assembly import Assembly
from controller.experiment.exchange import Exchange
from controller.experiment.measure import coding_sizes, held_shares, result_of
from controller.experiment.result import EmulationResult, SinkResult
from controller.experiment.transfer import Transfer
from firmware.errors import first_few
from firmware.protocols.base import NEVER
from firmware.protocols.registry import PROTOCOLS
from hil.emulator.meter import SAMPLE_SLOTS
from hil.progress import OnProgress

_MIN_STALL_SLOTS = 40_000
_STALLS_WHILE_CHANGING = 10
"""A network that is still changing may heal, so it is given this many times longer."""


def play_endless(run: Assembly, slots: int, progress: OnProgress) -> EmulationResult:
    meter = run.meter
    symbols_by_half = []
    half_slot = max(slots // 2, run.emulator.slot)
    for end_slot in (half_slot, slots):
        while run.emulator.slot < end_slot and not _hardware_failure(run):
            _advance(run, end_slot)
            progress(run.emulator.slot, slots)
        symbols_by_half.append(meter.symbols)
    second_half_slots = max(run.emulator.slot - half_slot, 1)
    throughput = (symbols_by_half[1] - symbols_by_half[0]) / second_half_slots
    sinks = {
        sink: SinkResult(True, symbols)
        if sink not in meter.left_behind
        else SinkResult(False, symbols, None, None, meter.left_behind[sink], "was left behind")
        for sink, symbols in meter.sink_symbols.items()
    }
    result = result_of(run, throughput, meter.symbols * run.settings.symbol_bytes, sinks, None)
    return replace(result, goodput_bytes_per_slot=throughput * result.coding["symbol_size"])


def play_transfer(
    run: Assembly, transfer: Transfer | Exchange, limit_slots: int | None, progress: OnProgress
) -> EmulationResult:
    emulator, meter = run.emulator, run.meter
    stall_slots = max(_MIN_STALL_SLOTS, 2 * run.settings.patience_slots)
    gained, gained_slot, symbol_bytes = -1, 0, 0
    cause = "the source gave up on it"
    while not (transfer.is_over() or _hardware_failure(run)):
        if limit_slots is not None and emulator.slot >= limit_slots:
            cause = f"the limit of {limit_slots:,} slots was reached"
            break
        _advance(run, limit_slots, transfer.is_over)
        symbol_bytes = symbol_bytes or coding_sizes(run)[1]
        # The slowest sink starts late and catches up, and the mean hides stragglers.
        shares = held_shares(run).values()
        done = (min(shares) + sum(shares) / len(shares)) / 2
        progress(max(done, emulator.slot / (limit_slots or math.inf)), 1)
        if (now_gained := _gain_at_sinks(run, transfer)) != gained:
            gained, gained_slot = now_gained, emulator.slot
        allowed = stall_slots * (_STALLS_WHILE_CHANGING if emulator.next_change else 1)
        if emulator.slot - gained_slot > allowed:
            cause = f"no sink has made progress since slot {gained_slot:,}"
            break
    sinks = {sink: transfer.sink_result(sink, meter) for sink in transfer.sinks}
    lacks = [f"sink {name} {sink.problem}" for name, sink in sinks.items() if not sink.complete]
    named = first_few(lacks, "sinks lack it")
    failure = f"the transfer failed: {cause}; {named}" if lacks else None
    decoded_bytes = meter.symbols * symbol_bytes if lacks else math.inf
    delivered_bytes = int(min(decoded_bytes, transfer.length_bytes))
    result = result_of(run, meter.symbols / max(emulator.slot, 1), delivered_bytes, sinks, failure)
    end_slot = min(emulator.slot + stall_slots, limit_slots or NEVER)
    source_is_here = not (run.hardware and run.scenario.source in run.hardware.devices)
    will_know = source_is_here and PROTOCOLS.find(run.protocol).confirms
    while result.complete and will_know and not transfer.finished:
        if emulator.slot >= end_slot or _hardware_failure(run):
            break
        _advance(run, end_slot, lambda: transfer.finished)
    return replace(
        result, confirmed_slot=transfer.confirmed_slot, senders=transfer.sender_results()
    )


def _advance(run: Assembly, end_slot: int | None, until: Callable[[], bool] | None = None) -> None:
    """Play up to the next sample."""
    emulator = run.emulator
    slots = SAMPLE_SLOTS - emulator.slot % SAMPLE_SLOTS
    emulator.run(slots if end_slot is None else min(slots, end_slot - emulator.slot), until)
    run.meter.sample()


def _hardware_failure(run: Assembly) -> str | None:
    return run.hardware.failure() if run.hardware else None


def _gain_at_sinks(run: Assembly, transfer: Transfer | Exchange) -> int:
    """Changes with any progress, however little of it a protocol reports."""
    stations = run.emulator.stations
    sinks = (stations[sink].node for sink in transfer.sinks if sink in stations)
    # An external sink shows only whole generations.
    decoded = sum(run.meter.sink_symbols.values())
    written = sum(map(transfer.written_bytes, transfer.consumers))
    return decoded + written + sum(node.counters.innovative_packets for node in sinks)
