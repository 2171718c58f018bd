"""The highest serial that this authority has signed in each epoch, written before it signs.

So it never signs two documents under one serial, even if it restarts with its clock set back.
"""

from pathlib import Path
from typing import Literal

import msgspec

from orbitmix.errors import InputError
from orbitmix.storage import decode_json, write_whole

_KEPT = 256


class _File(msgspec.Struct, kw_only=True):
    format: Literal[1] = 1
    serials: list[int]


class Ledger:
    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            self._serials = decode_json(path.read_bytes(), _File).serials if path.exists() else []
        except msgspec.DecodeError as error:
            raise InputError(f"{path} is damaged or from a newer orbitmix: {error}") from None

    def highest(self, epoch: range) -> int:
        return max((serial for serial in self._serials if serial in epoch), default=epoch.start)

    def record(self, serial: int, epoch: range) -> None:
        if serial > self.highest(epoch):
            serials = [*(each for each in self._serials if each not in epoch), serial][-_KEPT:]
            write_whole(self._path, msgspec.json.encode(_File(serials=serials)))
            self._serials = serials
