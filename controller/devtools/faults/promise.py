"""What is promised: every live sink gets everything that is sent. And the limits of that."""

from controller.devtools.faults.case import Case
from firmware.config import Settings
from firmware.protocols.base import NEVER

AMPLE_PATIENCE_SLOTS = Settings(source=0, sinks=()).patience_slots


def is_impatient(case: Case) -> bool:
    return 0 < (case.scenario.transport.patience_slots or 0) < AMPLE_PATIENCE_SLOTS


def promised_from_slot(case: Case) -> int:
    """The promise covers what is begun from this slot on. It follows from the case, not the run.

    For files by any protocol but `flow`, on disks that take them, that is everything. A file begun
    earlier must still get a true verdict, and arrive when it is sent again.
    """
    scenario = case.scenario
    slots = [case.healing_slot] if case.unwritable else []
    must_stay_on = set()
    if case.goes_by_flow:  # It keeps nothing that has left its window.
        if is_impatient(case):
            return NEVER
        must_stay_on |= set(scenario.sinks)
        slots += [  # A leap of the source's clock uses up its patience.
            incident.slot
            for incident in case.incidents
            if incident.kind == "clock jump" and scenario.source in incident.nodes
        ]
    if case.load == "datagrams":  # They are only in memory.
        must_stay_on |= {scenario.source, *case.senders}
        slots += [] if case.lost_source_slot is None else [case.lost_source_slot]
    slots += [
        incident.end_slot
        for incident in case.incidents
        if incident.kind in ("reboot", "outage") and must_stay_on.intersection(incident.nodes)
    ]
    return max(slots, default=-1) + 1
