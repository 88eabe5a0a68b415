import os
from contextlib import closing

import pytest

from tests.support.durable import Line


@pytest.fixture
def pair(tmp_path):
    with closing(Line(tmp_path, "ab")) as line:
        yield line


@pytest.fixture
def trio(tmp_path):
    with closing(Line(tmp_path, "abc")) as line:
        yield line


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """These tests make a power cut by damaging files, so a real sync would only cost time."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
