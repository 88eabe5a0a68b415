"""The node files of Meshtasticator, Meshtastic's simulator: `out/nodeConfig.yaml` and presets."""

import re

from controller.inputs.limits import MAX_NESTING, MAX_NUMBER_CHARACTERS
from controller.inputs.text import quoted
from controller.traces.coordinates import metres
from controller.traces.model import Choices, Source, Trace
from controller.traces.sites import Site, trace_of_sites
from controller.traces.values import node_name
from firmware.errors import listing

_OWN_KEY = re.compile(r"[\s{,](?:isRouter|isRepeater|isClientMute|hopLimit|antennaGain): ")
_FIRST_NODE = re.compile(r"^ *['\"]?\w+['\"]?:\s+\{?[xyz]: ", re.MULTILINE)
_UNHEEDED = {"antennaGain": "the antenna gain", "isClientMute": "the muteness"}


def recognises(source: Source) -> bool:
    return bool(_OWN_KEY.search(source.head) or _FIRST_NODE.search(source.head))


def read(source: Source, choices: Choices) -> Trace:
    top = _parse(source)
    nodes = top.get("nodes", top) if isinstance(top, dict) else None
    if not isinstance(nodes, dict):
        source.fail("expected a map from each node's number to its x, y and z")
    sites = []
    for key, node in nodes.items():
        where = f"node {quoted(key)}"
        if not isinstance(node, dict):
            source.fail("expected its x, y and z", where)
        at = tuple(metres(source, where, axis, node.get(axis)) for axis in "xy")
        height = node.get("antennaHeight", node.get("z"))
        height_m = None if height is None else metres(source, where, "z", height)
        sites.append(Site(node_name(source, where, key), where, at, height_m=height_m))
    for setting, what in _UNHEEDED.items():
        if having := [str(key) for key, node in nodes.items() if node.get(setting)]:
            source.warn(f"only positions are read, and not {what} of {listing(having)}")
    return trace_of_sites(source, sites)


def _parse(source: Source) -> object:
    import yaml  # Only this format needs it.

    source.check_document_size()
    text = source.text
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        depth = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_NESTING:
                raise yaml.YAMLError(f"nested over {MAX_NESTING} deep")
            if isinstance(event, yaml.AliasEvent):
                raise yaml.YAMLError("aliases can expand without bound; write each node out")
            if isinstance(event, yaml.ScalarEvent) and len(event.value) > MAX_NUMBER_CHARACTERS:
                raise yaml.YAMLError(
                    f"{quoted(event.value)} is longer than {MAX_NUMBER_CHARACTERS} characters"
                )
        return yaml.load(text, loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        source.fail(f"cannot be read as YAML: {error.problem}", line)
    except (yaml.YAMLError, ValueError) as error:
        source.fail(f"cannot be read as YAML: {error}")
    except (LookupError, AttributeError):  # PyYAML takes a tag on trust.
        source.fail("cannot be read as YAML: a value is not of the type that its !!tag names")
