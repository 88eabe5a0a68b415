"""Ed25519 (RFC 8032), with keys in the PEM files that OpenSSL reads and writes."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from firmware.errors import InputError

_MAX_FILE_BYTES = 1 << 16
_PEM = re.compile(r"-----BEGIN ([A-Z ]+)-----((?>(?:[^-]++|-(?!----))*))-----END \1-----")


class Signer:
    def __init__(self, path: Path) -> None:
        from cryptography.exceptions import InternalError, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
        from cryptography.hazmat.primitives.serialization import load_pem_private_key

        pem = _read_pem(path, "PRIVATE KEY")
        try:
            key = load_pem_private_key(pem, password=None)
        except (ValueError, UnsupportedAlgorithm, InternalError):
            key = None
        if not isinstance(key, Ed25519PrivateKey):
            raise _not_a_key(path, "PRIVATE KEY")
        self.sign = key.sign


class Trust:
    """The public keys whose signatures a node accepts."""

    def __init__(self, paths: Iterable[Path]) -> None:
        from cryptography.exceptions import InternalError, UnsupportedAlgorithm
        from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey
        from cryptography.hazmat.primitives.serialization import load_pem_public_key

        self._keys: list[Ed25519PublicKey] = []
        for path in paths:
            pem = public_pem(path)
            try:
                key = load_pem_public_key(pem)
            except (ValueError, UnsupportedAlgorithm, InternalError):
                key = None
            if not isinstance(key, Ed25519PublicKey):
                raise _not_a_key(path, "PUBLIC KEY")
            self._keys.append(key)

    def accepts(self, signature: bytes, message: bytes) -> bool:
        from cryptography.exceptions import InvalidSignature

        for key in self._keys:
            try:
                key.verify(signature, message)
            except InvalidSignature:
                continue
            return True
        return False


def public_pem(path: Path) -> bytes:
    """The key and nothing else that its file holds, so it is safe to hand out."""
    return _read_pem(path, "PUBLIC KEY")


def write_key_pair(path: Path) -> Path:
    """Never replaces a file. Returns the path of the public half."""
    from cryptography.hazmat.primitives import serialization as formats
    from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

    key, pem, public_path = Ed25519PrivateKey.generate(), formats.Encoding.PEM, Path(f"{path}.pub")
    private = key.private_bytes(pem, formats.PrivateFormat.PKCS8, formats.NoEncryption())
    public = key.public_key().public_bytes(pem, formats.PublicFormat.SubjectPublicKeyInfo)
    made: list[Path] = []
    for target, data, mode in (path, private, 0o600), (public_path, public, 0o644):
        try:
            with os.fdopen(
                os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb"
            ) as file:
                made.append(target)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            for half in made:
                half.unlink()
            raise InputError(f"{target}: cannot write a new key: {error.strerror}") from error
    return public_path


def _read_pem(path: Path, kind: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read the key: {error.strerror}") from error
    # PEM is ASCII, so this undoes UTF-16 and byte-order marks.
    blocks = _PEM.findall(data.replace(b"\0", b"").decode("ascii", "ignore"))
    if len(blocks) > 1:
        raise InputError(f"{path}: holds {len(blocks)} keys; give each a file of its own")
    if not blocks or blocks[0][0] != kind:
        raise _not_a_key(path, kind)
    return (
        f"-----BEGIN {kind}-----\n{''.join(blocks[0][1].split())}\n-----END {kind}-----\n".encode()
    )


def _not_a_key(path: Path, kind: str) -> InputError:
    return InputError(
        f"{path}: not an Ed25519 {kind.lower()} in plain PEM; `alohamesh keygen PATH` writes "
        "PATH for sign_with, and PATH.pub for trust"
    )
