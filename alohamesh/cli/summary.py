"""An emulation's result, for people."""

import click

from alohamesh.cli.output import print_table
from alohamesh.cli.units import duration, joules
from controller.experiment import EmulationResult, SinkResult
from controller.experiment.result import HardwareResult
from controller.experiment.shortfall import FEW_GENERATIONS, Shortfall, find_shortfall
from controller.scenario import Scenario

_MOST_ROWS = 12


def print_summary(scenario: Scenario, result: EmulationResult, endless: bool = False) -> None:
    _print_sinks(result)
    click.echo()
    if len(result.senders) > 1:
        _print_senders(result)
        click.echo()
    if result.radio:
        _print_nodes(result)
        click.echo()
    changed = next((change.slot < result.slots for change in scenario.changes()), False)
    shortfall = None if changed else find_shortfall(scenario, result, endless)
    rows = _real_figures(scenario, result, endless) + _figures(result, changed, shortfall)
    if shortfall:
        rows.append(("Warning", f"far below the plan: {'; '.join(shortfall.causes)}"))
    elif endless:
        rows += _too_short(result)
    print_table(None, rows)


def _print_sinks(result: EmulationResult) -> None:
    sinks = list(result.sinks.items())
    if len(sinks) > _MOST_ROWS:
        sinks.sort(key=lambda each: (each[1].complete, -(each[1].finished_slot or 0)))
    rows = [
        (name, _outcome(sink, result.nodes[name].finished_s)) for name, sink in sinks[:_MOST_ROWS]
    ]
    if rest := sinks[_MOST_ROWS:]:
        done = sum(sink.complete for _, sink in rest)
        rows.append((f"{len(rest):,} more", f"{done:,} complete; --json lists them"))
    print_table(["Sink", "Result"], rows)


def _print_senders(result: EmulationResult) -> None:
    def when(slot: int | None) -> str:
        seconds = slot * result.slot_ms / 1000 if slot and result.slot_ms else None
        return "never" if slot is None else _after(slot, seconds)

    rows = [
        (name, own.name, when(own.finished_slot), when(own.confirmed_slot))
        for name, own in result.senders.items()
    ]
    print_table(["Sender", "File", "At every sink", "Confirmed"], rows)


def _print_nodes(result: EmulationResult) -> None:
    nodes = sorted(result.nodes.items(), key=lambda each: -(each[1].energy_j or 0))
    rows = [
        (name, f"{own.frames_sent:,}", duration(own.airtime_s or 0), joules(own.energy_j))
        for name, own in nodes[:_MOST_ROWS]
    ]
    if rest := nodes[_MOST_ROWS:]:
        rows.append((f"{len(rest):,} more", "", "", f"at most {joules(rest[0][1].energy_j)}"))
    print_table(["Node", "Frames", "Airtime", "Energy"], rows)


def _real_figures(
    scenario: Scenario, result: EmulationResult, endless: bool
) -> list[tuple[str, str]]:
    if result.seconds is None:
        return [("Time", "unknown; a profile or url under [radio] gives seconds and joules")]
    outcome = " until every sink had the file" if result.complete and not endless else ""
    rate = f"{result.goodput_bytes_per_s:,.1f} bytes a second"
    rows = [("Time", f"{duration(result.seconds)}{outcome}; {rate}")]
    if result.drains_first and (profile := scenario.radio.profile) and profile.supply:
        most = joules(result.nodes[result.drains_first].energy_j)
        spent = f"{joules(result.energy_j)} in all; {result.drains_first} drains first, by {most}"
        rows.append(("Energy", f"{spent} (currents of {profile.supply.part})"))
    elif result.radio:
        rows.append(("Energy", "unknown; give voltage_v, transmit_ma and receive_ma under [radio]"))
    radio = f"frames of {result.frame_bytes:,} bytes, slots of {result.slot_ms:g} ms"
    if (share := scenario.radio.share_of_time) < 1:
        radio += f", duty cycle {100 * share:g}%"
    if (profile := scenario.radio.profile) and not profile.holds_slot:
        radio += "; it cannot keep to slots, and its own carrier sensing is not emulated"
    return [*rows, ("Radio", f"{result.radio}: {radio}" if result.radio else radio)]


def _after(slots: int | None, seconds: float | None) -> str:
    return f"after {slots:,} slots" + ("" if seconds is None else f" ({duration(seconds)})")


def _outcome(sink: SinkResult, finished_s: float | None) -> str:
    if sink.file:
        return f"{sink.file}, digest verified, {_after(sink.finished_slot, finished_s)}"
    if sink.finished_slot is not None:
        return f"external, acknowledged the file {_after(sink.finished_slot, finished_s)}"
    if not (sink.problem or sink.symbols):
        return "has decoded nothing"
    outcome = sink.problem if sink.problem else "kept up"
    if sink.left_behind_slot is not None:
        outcome += f" (the source stopped waiting in slot {sink.left_behind_slot:,})"
    return f"{outcome}; {sink.symbols:,} symbols decoded"


def _too_short(result: EmulationResult) -> list[tuple[str, str]]:
    generations = round(
        result.throughput * result.slots / 2 / (result.coding["generation_size"] or 1)
    )
    if generations >= FEW_GENERATIONS or result.model_rate == 0:
        return []
    note = (
        f"throughput counts whole generations, and the second half of this run had {generations}; "
        "give more --slots for a steady figure"
    )
    return [("Note", note)]


def _figures(
    result: EmulationResult, changed: bool, shortfall: Shortfall | None
) -> list[tuple[str, str]]:
    throughput = f"{result.throughput:.4f} symbols a slot"
    if shortfall:
        plan = shortfall.plan
        throughput += (
            f", {shortfall.share:.0%} of the {plan.rate:.4f} of plan --method {plan.method}"
        )
    elif result.model_rate and changed:  # A share would compare two different networks.
        throughput += f"; the network changed, and its model rate ended at {result.model_rate:.4f}"
    elif result.model_rate and result.throughput > result.model_rate:  # It is of the last slots.
        throughput += f"; the model rate ended at {result.model_rate:.4f}"
    elif result.model_rate:
        share = result.throughput / result.model_rate
        throughput += f", {share:.0%} of the model rate {result.model_rate:.4f}"
    coding, attempts = result.coding, max(sum(result.channel.values()), 1)
    receptions = (
        f"{n:,} {outcome} ({n / attempts:.0%})" for outcome, n in result.channel.items() if n
    )
    method = f"{result.tuning} tuning" if result.protocol == "flow" else result.protocol
    rows = [
        ("Run", f"{result.slots:,} slots, {method}, seed {result.seed}"),
        ("Coding", f"generations of {coding['generation_size']} x {coding['symbol_size']:,} bytes"),
        ("Throughput", throughput),
        (
            "Byte efficiency",
            f"{result.byte_efficiency:.1%} of {result.frames['bytes_sent']:,} bytes sent by all "
            f"nodes; coefficients and control took {1 - result.frame_efficiency:.1%}",
        ),
        ("Receptions", ", ".join(receptions) or "none"),
    ]
    if result.confirmed_slot is not None:
        rows.append(
            ("Confirmed", f"the source knew it {_after(result.confirmed_slot, result.confirmed_s)}")
        )
    if result.mean_delay_slots is not None:
        rows.append(("Delay", f"{result.mean_delay_slots:,.0f} slots a generation"))
    if side := result.side_channel:
        uses = [f"{side['messages']:,} messages, {side['bytes']:,} bytes"] * bool(side["messages"])
        uses += ["free instant acknowledgements"] * side["free_flush"]
        rows.append(("Side channel", f"{'; '.join(uses)} (none of it went over the air)"))
    if clocks := result.clocks:
        state = f"{clocks.synchronised} of {clocks.nodes} nodes synchronised"
        rows.append(("Clocks", f"{state}; neighbours within {clocks.misalignment:.1%} of a slot"))
    return rows + (_hardware_figures(result.hardware) if result.hardware else [])


def _hardware_figures(hardware: HardwareResult) -> list[tuple[str, str]]:
    deadlines = (
        f"slots of {hardware.slot_ms:g} ms; {hardware.missed_deadlines:,} missed deadlines; "
        f"at worst {hardware.worst_late_ms:.1f} ms late"
    )
    rows = [("Real time", deadlines)]
    for name, node in hardware.external.items():
        clock = "synchronised" if node.synchronised else "NOT synchronised"
        frames = f"{node.frames:,} frames heard from it, {node.frames_lost:,} lost at its port"
        rows.append((f"External {name}", f"{frames}; {clock}"))
    for name, counts in hardware.bridges.items():
        troubles = ", ".join(f"{n:,} {kind.replace('_', ' ')}" for kind, n in counts.items() if n)
        rows.append((f"Bridge {name}", troubles or "no faults"))
    return rows
