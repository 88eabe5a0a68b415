from pathlib import Path

from hil.runner.ended_files import EndedFiles

SAMPLE = Path(__file__).parents[2] / "samples/node-files-1.json"
FOLDER = Path("/srv/received")


def test_the_stored_sample_is_read():
    assert [file.name for file in EndedFiles(FOLDER, SAMPLE).files] == ["b/log", "note.txt"]


def test_a_damaged_list_is_a_warning_and_only_what_was_kept_is_stored(tmp_path, caplog):
    (path := tmp_path / "files").write_bytes(SAMPLE.read_bytes()[:-9])
    ended = EndedFiles(FOLDER, path)
    assert not ended.files and "will not name earlier" in caplog.text
    for name, kept in ("x", True), ("y", False), ("z", True), ("x", True):
        ended.add(name, kept)
    assert [file.name for file in ended.files] == ["x", "z", "y"]
    assert [file.name for file in EndedFiles(FOLDER, path).files] == ["x", "z"]
