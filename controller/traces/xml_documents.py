"""XML files, without namespaces, and within bounds."""

import re
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from controller.inputs.limits import MAX_NESTING
from controller.traces.model import Source
from firmware.errors import InputError

_LEGACY_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", re.IGNORECASE)
_ROOT = re.compile(r"(?>(?:\s++|<!--.*?-->|<[?!][^<>]*+>?|\]>)*)<(?:\w+:)?([\w-]+)", re.DOTALL)


def has_root(source: Source, tag: str) -> bool:
    match = _ROOT.match(source.head)
    return match is not None and match[1] == tag


class _GuardedBuilder(TreeBuilder):
    """Drops namespaces, and bounds the depth."""

    def __init__(self, source: Source) -> None:
        super().__init__()
        self._source, self._depth = source, 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self._depth += 1
        if self._depth > MAX_NESTING:
            self._source.fail(f"nested over {MAX_NESTING} deep")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def parse_xml(source: Source) -> Element:
    source.check_document_size()
    # An editor that converts to UTF-16 leaves the old declaration, which then does not match.
    legacy = _LEGACY_ENCODING.match(source.data)
    parser = XMLParser(target=_GuardedBuilder(source))
    try:
        text = source.data.decode(legacy[1].decode()) if legacy else source.text
        if "<!ENTITY" in text:
            source.fail("declares XML entities, which can expand without bound")
        parser.feed(text.lstrip())
        root: Element = parser.close()
    except InputError:
        raise
    except (ParseError, LookupError, ValueError) as error:
        source.fail(f"not valid XML: {error}")
    return root
