"""What an emulation has achieved so far, as its result."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from controller import planning
from controller.experiment.access import access_notices
from controller.experiment.assembly import Assembly
from controller.experiment.clocks import clock_result
from controller.experiment.result import EmulationResult, NodeResult, SinkResult
from firmware.snapshot import TransferState


def result_of(
    run: Assembly,
    throughput: float,
    delivered_bytes: int,
    sinks: dict[str, SinkResult],
    failure: str | None,
) -> EmulationResult:
    meter, settings = run.meter, run.settings
    meter.sample()
    counts, access = Counter[str](), meter.access()
    for own_counts in meter.counts().values():
        counts.update(own_counts)
    generation_size, symbol_bytes = coding_sizes(run)
    notices, hardware = meter.notices, run.hardware
    if run.plan and run.tuning == "fixed":
        notices = [*access_notices(run.scenario, run.plan, run.free_flush), *notices]
    if run.transfer and any(run.scenario.updates.of(sink).on_arrival for sink in sinks):
        notices = [*notices, "on_arrival runs on real nodes only, and was not run"]
    if hardware:
        counts.update(hardware.counts())
        notices = [*notices, *hardware.notices]
    bytes_sent = max(counts["bytes_sent"], 1)
    return EmulationResult(
        slots=run.emulator.slot,
        throughput=throughput,
        access=access,
        complete=all(sink.complete for sink in sinks.values()),
        model_rate=_model_rate(run, access),
        byte_efficiency=delivered_bytes / bytes_sent,
        frame_efficiency=counts["packet_bytes_sent"] / bytes_sent,
        mean_delay_slots=meter.delay_slots_total / meter.delays if meter.delays else None,
        sinks=sinks,
        channel=asdict(run.emulator.channel.counts),
        frames=dict(counts),
        side_channel=_side_channel(run),
        protocol=run.protocol,
        tuning=run.tuning,
        seed=run.seed,
        coding={
            "generation_size": generation_size,
            "symbol_size": symbol_bytes,
            "window": settings.window_generations,
            "frame_size": settings.frame_bytes,
        },
        notices=tuple(notices),
        failure=failure,
        clocks=clock_result(run.emulator),
        frame_bytes=settings.frame_bytes,
        goodput_bytes_per_slot=delivered_bytes / max(run.emulator.slot, 1),
        delivery_energy_j=_energy_j(run),
    )


def held_shares(run: Assembly) -> dict[str, float]:
    """How much of the file each sink holds, decoded or not. Only a verified copy is 1."""
    if (transfer := run.transfer) is None:
        return {}
    symbols = transfer.length_bytes / (coding_sizes(run)[1] or 1) + 1
    shares = {}
    for sink, decoded in run.meter.sink_symbols.items():
        station = run.emulator.stations.get(sink)
        packets = max(decoded, station.node.counters.innovative_packets if station else 0)
        share = max(packets / symbols, transfer.written_bytes(sink) / (transfer.length_bytes or 1))
        shares[sink] = 1.0 if transfer.arrival_slot(sink) else min(share, 0.99)
    return shares


def node_results(run: Assembly) -> dict[str, NodeResult]:
    counts = run.meter.counts().items()
    return {name: NodeResult(own["frames_sent"], own["bytes_sent"]) for name, own in counts}


def coding_sizes(run: Assembly) -> tuple[int, int]:
    """Of a generation and of a symbol, which a source may choose for its file."""
    settings, source = run.settings, run.emulator.stations.get(run.scenario.source)
    chosen = source.node.snapshot().transfer if source else TransferState()
    if run.hardware and not source:
        chosen = run.hardware.pacing.sniffer.stated
    return (
        chosen.generation_size or settings.generation_size,
        chosen.symbol_bytes or settings.symbol_bytes,
    )


def _model_rate(run: Assembly, access: dict[str, float]) -> float | None:
    topology = run.emulator.channel.topology
    if run.protocol != "flow":  # The model is of probabilities that stay as they are.
        return None
    if topology.hyperarcs:  # `access` alone does not say how it is split among them
        return run.plan.rate if run.plan and topology == run.scenario.topology else None
    if topology.absent.intersection((run.scenario.source, *run.scenario.sinks)):
        return 0.0
    problem = planning.Problem(topology, run.scenario.source, run.scenario.sinks)
    return planning.evaluate(problem, access, every_flow=False).rate


def _side_channel(run: Assembly) -> dict[str, Any] | None:
    emulator = run.emulator
    if not (emulator.side_messages or run.free_flush):
        return None
    return {
        "messages": emulator.side_messages,
        "bytes": emulator.side_bytes,
        "free_flush": run.free_flush,
    }


def _energy_j(run: Assembly) -> float | None:
    spent_j = map(run.airtime.energy_j, run.emulator.names) if run.airtime else ()
    return sum(filter(None, spent_j)) or None
