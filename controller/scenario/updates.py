"""The settings for signing, encrypting, storing and acting on files, for all nodes and for each."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from controller.scenario.document import Entry

SECURITY_KEYS = ("sign_with", "trust", "encrypt_with")
FILES_KEYS = ("compress", "on_arrival", "quota_mb")
UPDATE_KEYS = SECURITY_KEYS + FILES_KEYS
MAX_QUOTA_MB = 1e9
_MAX_TRUSTED = 1024


@dataclass(frozen=True)
class UpdateOptions:
    """None leaves a node's setting to the one for all nodes."""

    sign_with: Path | None = None
    trust: tuple[Path, ...] | None = None
    encrypt_with: Path | None = None
    compress: bool | None = None
    on_arrival: tuple[str, ...] | None = None
    quota_mb: float | None = None

    def table(self, keys: Collection[str] = UPDATE_KEYS) -> dict[str, Any]:
        """As a scenario file has them."""
        given = {key: value for key, value in self._given().items() if key in keys}
        if "trust" in given:
            given["trust"] = [str(path) for path in given["trust"]]
        return {key: str(v) if isinstance(v, Path) else v for key, v in given.items()}

    def over(self, defaults: "UpdateOptions") -> "UpdateOptions":
        return replace(defaults, **self._given())

    def _given(self) -> dict[str, Any]:
        values = {option.name: getattr(self, option.name) for option in fields(self)}
        return {key: value for key, value in values.items() if value is not None}


@dataclass(frozen=True)
class Updates:
    common: UpdateOptions = UpdateOptions()
    by_node: dict[str, UpdateOptions] = field(default_factory=dict)

    def of(self, node: str) -> UpdateOptions:
        return self.by_node.get(node, UpdateOptions()).over(self.common)

    @property
    def are_signed(self) -> bool:
        return any(own.sign_with or own.trust for own in (self.common, *self.by_node.values()))


def read_updates(top: Entry) -> Updates:
    common = _read(top["security"], top["files"].table(*FILES_KEYS))
    nodes = top["nodes"].by_name()
    own = {node: _read(entry, entry) for node, entry in nodes.items()}
    updates = Updates(common, {node: o for node, o in own.items() if o != UpdateOptions()})
    places = [(top["files"], common), *((nodes[node], updates.of(node)) for node in own)]
    for section, options in places:
        if options.on_arrival and not options.trust:
            section["on_arrival"].fail("runs only for what is signed; set trust under [security]")
    return updates


def _read(security: Entry, files: Entry) -> UpdateOptions:
    sign_with, trust, encrypt_with = (security[key] for key in SECURITY_KEYS)
    return UpdateOptions(
        sign_with=sign_with.path() if sign_with else None,
        trust=_trusted(trust) if trust else None,
        encrypt_with=encrypt_with.path() if encrypt_with else None,
        compress=files["compress"].flag() if files["compress"] else None,
        on_arrival=_command(files["on_arrival"]) if files["on_arrival"] else None,
        quota_mb=files["quota_mb"].number(0, MAX_QUOTA_MB) if files["quota_mb"] else None,
    )


def _trusted(entry: Entry) -> tuple[Path, ...]:
    keys = [entry] if isinstance(entry.value, str) else entry.elements()
    if not 1 <= len(keys) <= _MAX_TRUSTED:
        entry.fail(f'expected 1 to {_MAX_TRUSTED:,} files of public keys, like ["operator.pub"]')
    return tuple(key.path() for key in keys)


def _command(entry: Entry) -> tuple[str, ...]:
    if not isinstance(entry.value, list | tuple):
        entry.fail('expected a program and its arguments, like ["sh", "install.sh"]')
    return tuple(word.text() for word in entry.elements())
