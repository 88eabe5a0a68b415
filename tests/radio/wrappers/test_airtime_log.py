import os
import threading
from pathlib import Path

import pytest

from firmware.errors import InputError
from radio.url import open_radio
from radio.wrappers import airtime_log
from radio.wrappers.airtime_log import AirtimeLog, Sent
from radio.wrappers.duty_cycle import DutyCycleRadio
from tests.support.radios import ScriptedRadio, run_until

SAMPLE = Path(__file__).parents[2] / "samples/airtime-v1.txt"


def test_a_reopened_radio_has_only_what_was_left(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    url, allowed = "uart://?port=loop://&duty_cycle=0.001", []
    for _ in range(4):
        with open_radio(url) as radio:
            run_until(lambda radio=radio: radio.ready, radio)
            allowed.append(radio.send(bytes(235)))
    assert allowed == [True, True, False, False]


@pytest.mark.parametrize("reboots", [False, True])
def test_a_restart_loop_keeps_the_duty_cycle(reboots, tmp_path, monkeypatch):
    monkeypatch.setattr(airtime_log, "BOOT_ID", boot_id := tmp_path / "boot_id")
    monkeypatch.setattr(airtime_log.os, "fsync", lambda descriptor: None)
    inner = ScriptedRadio(byte_s=0.004)
    for start in range(80):  # An hour of them, 45 s apart.
        boot_id.write_text(str(start * reboots))
        inner.now_ns = 45_000_000_000 * (1 if reboots else start + 1)
        record = AirtimeLog(tmp_path / "log", 3600)
        radio = DutyCycleRadio(inner, 0.01, clock_ns=inner.clock_ns, log=record)
        radio.open()
        while radio.send(bytes(100)):
            pass
        radio.close()
    assert 30 < 0.4 * len(inner.sent) <= 36.001


def test_old_frames_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(airtime_log, "SPARE_LINES", 10)
    record = AirtimeLog(tmp_path / "log", 3600)
    for frame in range(200):
        record.append(Sent(1000 * frame, 1, 1))
        record.sync()
    assert len(record.path.read_text().splitlines()) < 20 and len(record.recall(199_000)) == 4


def test_the_sample_survives_a_power_cut_but_not_another_version(tmp_path, caplog):
    record = AirtimeLog(tmp_path / "log", 3600)
    record.path.write_bytes(SAMPLE.read_bytes() + b"5099.0 0.4\0\0\0")
    assert [frame.airtime_s for frame in record.recall(30)] == [0.416, 0.416, 0.102656]
    assert "1 damaged" in caplog.text
    record.path.write_text("alohamesh-airtime 2\n")
    with pytest.raises(InputError, match="not version 1"):
        record.recall(30)


def test_a_folder_that_cannot_be_written_is_only_a_warning(tmp_path, caplog):
    (tmp_path / "file").touch()
    (record := AirtimeLog(tmp_path / "file/log", 3600)).open([], 1)
    record.append(Sent(1, 1, 1))
    record.close(2)
    assert caplog.text.count("a restart will forget") == 1


def test_the_slots_thread_never_waits_for_the_disk(tmp_path, monkeypatch):
    radio = DutyCycleRadio(ScriptedRadio(byte_s=1e-5), 0.1, log=AirtimeLog(tmp_path / "log", 3600))
    radio.open()
    threads = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: threads.append(threading.current_thread()))
    assert radio.may_send() and radio.send(bytes(100))
    assert threading.current_thread() not in threads
    radio.close()


@pytest.mark.parametrize("asks_first", [True, False])
def test_a_power_cut_loses_no_airtime(asks_first, tmp_path, monkeypatch):
    monkeypatch.setattr(airtime_log, "BOOT_ID", boot_id := tmp_path / "boot_id")
    monkeypatch.setattr(airtime_log, "SYNC_GAP_S", 1e6)
    boot_id.write_text("before")
    on_disk = {}

    def fsync(descriptor):
        if (path := Path(f"/proc/self/fd/{descriptor}")).is_file():
            on_disk["log"] = path.read_bytes()

    monkeypatch.setattr(os, "fsync", fsync)
    inner, log = ScriptedRadio(byte_s=0.001), AirtimeLog(tmp_path / "log", 3600)
    radio = DutyCycleRadio(inner, 0.01, clock_ns=inner.clock_ns, log=log)
    radio.open()
    for _ in range(30):
        inner.now_ns += 10_000_000_000
        if not asks_first or radio.may_send():
            radio.send(bytes(100))
    (after := tmp_path / "after").write_bytes(on_disk["log"])
    radio.close()
    boot_id.write_text("after")
    counted_s = sum(frame.airtime_s for frame in AirtimeLog(after, 3600).recall(20))
    assert len(inner.sent) > 3 and 0 <= round(counted_s - 0.1 * len(inner.sent), 6) <= 0.6
