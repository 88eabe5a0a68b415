"""Replaying captures: is every transmission the same again, and which files were sent?"""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from firmware.errors import first_few
from hil.capture.replay.difference import Difference
from hil.capture.replay.recovery import MAX_LISTENERS, RecoveredFile, Recovery
from hil.capture.replay.rerun import Rerun
from hil.capture.storage.reader import Capture, interleave
from hil.progress import OnProgress

NOT_COMPARABLE = "made by another release, not comparable"
_RECORDS_PER_PROGRESS = 4096


@dataclass(frozen=True)
class ReplayResult:
    packets: int
    frames: int
    """Ours, sent and received."""
    identical: bool | None
    """None if the capture holds no node's inputs, or is another release's and not comparable."""
    transmissions: int
    """How many came out of the fresh firmware identical."""
    nodes: tuple[str, ...]
    differences: tuple[Difference, ...]
    other_firmware: bool
    """The capture was made by firmware whose source is not this one's."""
    made_by: tuple[str, ...]
    """The release and the protocol, as in "0.1.0 flow"."""
    tags_unchecked: bool
    """Its frames are authenticated, and no key was given."""
    cut_short: bool
    files: tuple[RecoveredFile, ...]
    warnings: tuple[str, ...]
    failure: str | None

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def replay(
    paths: str | Path | Sequence[str | Path],
    *,
    out: str | Path | None = None,
    key: bytes | None = None,
    progress: OnProgress | None = None,
) -> ReplayResult:
    """Replay one run, from one capture or from one of each node. Files go into `out`/<sink>/."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    captures = [Capture(Path(path)) for path in paths]
    total_bytes = sum(c.path.stat().st_size for c in captures if c.path.is_file())
    with ExitStack() as stack:
        if recovery := Recovery(Path(out), key) if out else None:
            stack.callback(recovery.close)
        rerun = Rerun(key, recovery.take_event if recovery else lambda node, event: None)
        for count, (capture, record) in enumerate(interleave(captures)):
            original = rerun.play(record, capture.path)
            if recovery and original:
                recovery.take(original)
            if progress and count % _RECORDS_PER_PROGRESS == 0:
                progress(sum(capture.bytes_read for capture in captures), total_bytes)
        files = recovery.finish() if recovery else []
    warnings = [warning for capture in captures for warning in capture.warnings]
    if recovery and recovery.too_many_sinks:
        warnings.append(f"only the files of the first {MAX_LISTENERS:,} sinks were written")
    differences = rerun.differences
    identical = not differences if rerun.nodes or differences else None
    if differences and rerun.other_firmware and not rerun.altered:
        made_by = ", ".join(rerun.made_by)
        warnings.append(f"{captures[0].path}: {NOT_COMPARABLE} ({made_by}): {differences[0]}")
        differences, identical = [], None
    failure = f"the replay differs: {differences[0]}" if differences else _failure(captures, files)
    if recovery and recovery.forged_frames:
        refusal = f"{recovery.forged_frames} frames do not fit the key, and were not decoded"
        if files or failure:
            warnings.append(refusal)
        else:
            failure = refusal
    return ReplayResult(
        packets=sum(capture.packets for capture in captures),
        frames=sum(capture.frames for capture in captures),
        identical=identical,
        transmissions=rerun.transmissions,
        nodes=tuple(rerun.nodes),
        differences=tuple(differences),
        other_firmware=rerun.other_firmware,
        made_by=tuple(rerun.made_by),
        tags_unchecked=rerun.tags_unchecked,
        cut_short=any(capture.cut_short for capture in captures),
        files=tuple(files),
        warnings=tuple(warning for warning in warnings if warning != failure),
        failure=failure,
    )


def _failure(captures: list[Capture], files: list[RecoveredFile]) -> str | None:
    names = ", ".join(str(capture.path) for capture in captures)
    if not files or not all(file.path for file in files):
        for capture in captures:
            if capture.unreadable:
                return f"{capture.path}: {capture.unreadable}"
    if not any(capture.frames for capture in captures):
        packets = sum(capture.packets for capture in captures)
        return f"{names}: no alohamesh frames among its {packets} packets"
    served = {file.sink for file in files if file.path}
    lacks = [
        f"{file.sink} lacks {file.name or 'the file'}: {file.problem}"
        for file in files
        if not file.path and (file.name or file.sink not in served)
    ]
    return f"{names}: {first_few(lacks, 'copies are missing')}" if lacks else None
