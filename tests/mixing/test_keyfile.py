import errno
import os
import sys

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orbitmix.errors import PeerError
from orbitmix.mixing._keyfile import KeyFile
from orbitmix.mixing.replays import TAG_BYTES, SeenTags
from orbitmix.storage import StorageError


def verdict(seen, tag):
    try:
        seen.admit(tag)
    except PeerError as error:
        return error.reason
    return "admitted"


@given(st.integers(1, 40), st.lists(st.none() | st.integers(1, 60), max_size=200))
def test_tags_are_a_bounded_set_that_outlasts_restarts(room, steps):
    log, model = bytearray(room * TAG_BYTES), set()
    seen = SeenTags(memoryview(log))
    for number in steps:
        if number is None:
            seen = SeenTags(memoryview(log))
            continue
        tag = number.to_bytes(TAG_BYTES) + bytes(8)
        if number in model:
            assert verdict(seen, tag) == "replay"
        elif len(model) == room:
            assert verdict(seen, tag) == "replay_table_full"
        else:
            assert verdict(seen, tag) == "admitted"
            model.add(number)


def test_keys_and_tags_outlast_the_process_together_and_neither_a_reboot(tmp_path, monkeypatch):
    first = KeyFile(tmp_path / "7", 3, 100)
    first.seen.admit(bytes(16))
    again = KeyFile(tmp_path / "7", 3, 5000)
    assert (secrets := again.secrets()) == first.secrets() and len(set(secrets)) == 3
    assert verdict(again.seen, bytes(16)) == "replay"
    for file in first, again:
        file.close()
    monkeypatch.setattr(psutil, "boot_time", lambda: 1.0)
    assert set(KeyFile(tmp_path / "7", 3, 100).secrets()).isdisjoint(secrets)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the room is written out")
def test_with_no_room_for_tags_there_are_no_keys(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "posix_fallocate", full)
    with pytest.raises(StorageError, match="No space left"):
        KeyFile(tmp_path / "7", 3, 100)
    assert not list(tmp_path.iterdir())


def test_erasing_overwrites_the_keys_and_does_not_only_unlink_them(tmp_path):
    file = KeyFile(tmp_path / "keys", 3, 16)
    secrets = file.secrets()
    (same_blocks := tmp_path / "link").hardlink_to(tmp_path / "keys")
    assert [secret in same_blocks.read_bytes() for secret in secrets] == [True] * 3
    file.erase()
    assert [secret in same_blocks.read_bytes() for secret in secrets] == [False] * 3
