"""Every parser of ours, by name."""

from tests.fuzz.targets import captures, frames, networks, objects, radios, state

TARGETS = {
    name: target
    for module in (frames, radios, objects, state, captures, networks)
    for name, target in module.TARGETS.items()
}
