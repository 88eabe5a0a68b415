"""What travels over ssh: our own package and nodes' files out, their logs and captures back."""

import io
import json
import shutil
import tarfile
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path, PurePosixPath
from typing import IO
from urllib.parse import unquote, urlsplit

from firmware.errors import InputError
from hil.apps.receive_files import safe_file_name
from radio.disk import replacing

_PACKAGES = ("alohamesh", "controller", "hil", "radio", "firmware")
_BUILD_FILES = ("pyproject.toml", "setup.py", "README.md", "LICENSE")
_BUILT_HERE = (".pyc", ".so")
_DEEPEST_COLLECTED = 2


def pack(files: Mapping[str, bytes]) -> bytes:
    """A tar archive that only its owner may read once unpacked. Equal files give equal bytes."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(data), 0o600
            archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


def package_files(given: Path | None) -> tuple[str, dict[str, bytes]]:
    """The name to give pip, and the files behind it: a source tree, a wheel or an sdist.

    By default it is whatever this very copy was installed from, so that all hosts run one code.
    """
    path = given or _own_origin()
    if path.is_file() and path.name.endswith((".whl", ".tar.gz")):
        return path.name, {path.name: path.read_bytes()}
    if not all((path / name).exists() for name in (*_BUILD_FILES, *_PACKAGES)):
        raise InputError(
            f"{path}: not alohamesh's source tree, wheel or sdist; give one with --package"
        )
    sources = [path / name for name in _BUILD_FILES]
    sources += [file for name in _PACKAGES for file in sorted((path / name).rglob("*"))]
    return "source", {
        f"source/{file.relative_to(path).as_posix()}": file.read_bytes()
        for file in sources
        if file.is_file() and file.suffix not in _BUILT_HERE
    }


def unpack(stream: IO[bytes], folder: Path) -> None:
    """Store a host's archive. It gives regular files under `folder`, whatever it holds."""
    with tarfile.open(fileobj=stream, mode="r|") as archive:
        for member in archive:
            parts = PurePosixPath(member.name).parts[-_DEEPEST_COLLECTED:]
            if member.isreg() and parts and (content := archive.extractfile(member)):
                path = folder.joinpath(*map(safe_file_name, parts))
                path.parent.mkdir(parents=True, exist_ok=True)
                # A connection that breaks must not cost the copy collected last time.
                with replacing(path) as file:
                    shutil.copyfileobj(content, file)


def _own_origin() -> Path:
    root = Path(__file__).resolve().parents[2]
    if (root / "pyproject.toml").is_file():
        return root
    try:
        url = json.loads(distribution("alohamesh").read_text("direct_url.json") or "{}").get("url")
    except PackageNotFoundError:
        url = None
    if not url or urlsplit(url).scheme != "file":
        raise InputError("give --package with alohamesh's source tree, wheel or sdist")
    return Path(unquote(urlsplit(url).path))
