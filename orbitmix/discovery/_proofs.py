"""Remembers the documents seen lately, and keeps any two under one serial as proof."""

from functools import partial
from pathlib import Path
from typing import Literal

import msgspec

from orbitmix.settings import Config
from orbitmix.storage import write_whole
from orbitmix.transport import Scheduler

from ._document import Certified

_FOLDER = "proofs"
_REMEMBERED = 64
_MAX_PROOFS = 16


class _Proof(msgspec.Struct, kw_only=True):
    format: Literal[1] = 1
    serial: int
    signed_both: list[str]
    documents: list[bytes]


class Proofs:
    def __init__(self, config: Config, scheduler: Scheduler) -> None:
        self._roster = config.roster
        self._scheduler = scheduler
        self._folder = config.folder / _FOLDER
        self._seen: dict[int, Certified] = {}  # By serial: the first to come.
        self._culprits = {path.name: _culprits_in(path) for path in self._folder.glob("[0-9]*")}

    def note(self, certified: Certified) -> bool:
        """False if another document has the same serial."""
        serial = certified.document.serial
        first = self._seen.setdefault(serial, certified)
        if len(self._seen) > _REMEMBERED:
            del self._seen[next(iter(self._seen))]
        if first.digest == certified.digest:
            return True
        name = f"{serial}.json"
        if name not in self._culprits and len(self._culprits) < _MAX_PROOFS:
            both = sorted(first.signers & certified.signers)  # Two majorities always meet.
            self._culprits[name] = names = [self._roster.authorities[at][0].name for at in both]
            proof = _Proof(
                serial=serial, signed_both=names, documents=[first.signed, certified.signed]
            )
            self._scheduler.offload(partial(self._write, name, proof), self._written)
        return False

    def alarms(self) -> list[str]:
        return [
            f"{' and '.join(names) or 'the directory'} signed two documents under one serial; "
            f"the proof is in {_FOLDER}/{file}"
            for file, names in sorted(self._culprits.items())
        ]

    def _write(self, name: str, proof: _Proof) -> None:
        self._folder.mkdir(exist_ok=True)
        write_whole(self._folder / name, msgspec.json.encode(proof))

    def _written(self, error: Exception | None) -> None:
        if error:
            self._scheduler.counters["storage_errors"] += 1


def _culprits_in(path: Path) -> list[str]:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Proof).signed_both
    except (OSError, msgspec.DecodeError):
        return []
