"""Where this user's nodes and radios keep what must outlast a process."""

import os
from hashlib import blake2s
from pathlib import Path


def home_folder() -> Path:
    base = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(base, "alohamesh")


def digest(text: str) -> str:
    """Short, and safe in a file's name."""
    return blake2s(text.encode(errors="surrogatepass"), digest_size=6).hexdigest()
