"""The newest version of everything that a node has accepted, so that it never goes back."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import unquote

import msgspec
from msgspec import Meta, Struct

from firmware.errors import InputError
from hil.objects.package import MAX_VERSION, Refused
from radio.disk import replacing

MAX_NAMES = 20_000


class Held(Struct, frozen=True):
    version: Annotated[int, Meta(ge=0, le=MAX_VERSION)]
    digest: str
    """Of the package's header."""
    installed: bool = False
    """It is recorded before its files are written too, as a power cut may come in between."""


class _Stored(Struct):
    version: Literal[1]
    held: dict[str, Held]


class Ledger:
    """Without a `path` it forgets when the process ends."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._held: dict[str, Held] = {}
        if path is None or not path.exists():
            return
        try:
            data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
            self._held = msgspec.json.decode(data, type=_Stored).held
        except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise InputError(
                f"{path}: cannot read which versions this node holds ({error}); "
                "if you delete it, the node will accept older ones"
            ) from error

    def is_news(self, place: Path, offered: Held) -> bool:
        """False for the very package installed there. Refuses any other that is no newer."""
        held = self._held.get(_key(place))
        if held is None or offered.version > held.version:
            return True
        if offered.digest == held.digest:
            return not held.installed
        cause = f"its version is {offered.version}, and this node holds {held.version}"
        raise Refused("older", f"it is not newer: {cause}")

    def installed_in(self, folder: Path) -> dict[str, int]:
        """The version at each place under this folder."""
        start = f"{_key(folder.absolute())}/"
        return {
            unquote(key.removeprefix(start)): held.version
            for key, held in self._held.items()
            if held.installed and key.startswith(start)
        }

    def record(self, places: Iterable[Path], held: Held) -> None:
        after = self._held | dict.fromkeys(map(_key, places), held)
        if len(after) > MAX_NAMES:  # To forget one would let its old versions back in.
            raise Refused("no_room", f"this node holds versions of {MAX_NAMES:,} names already")
        if self._path:
            with replacing(self._path) as file:
                file.write(msgspec.json.encode(_Stored(1, after)) + b"\n")
        self._held = after


def _key(place: Path) -> str:
    return place.as_uri()
