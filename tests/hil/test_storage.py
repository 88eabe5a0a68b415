import pytest

from firmware.errors import InputError
from hil.storage import make_output_folder


def test_a_file_in_the_output_folders_place_is_bad_input(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="out: cannot make the output folder"):
        make_output_folder(tmp_path / "out")
