"""Keeps each finished run on disk, so that none is done twice."""

import hashlib
import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import msgspec

from orbitmix import compilable, delivery, links, mixing, orbits, routes
from orbitmix.errors import InputError
from orbitmix.storage import Database, StorageError, transaction, use_write_ahead_log

from .. import model
from ..model import Scenario, Sky

_FORMAT = 1


def run_key(sky: Sky, scenario: Scenario, number: int, work: Callable[..., object]) -> bytes:
    """Changes with anything that could change the run's figures."""
    of_model = work.__module__.startswith(model.__name__)
    source = _source_digest() if of_model else _digest_of_all_source()
    facts = (source, sky.digest, scenario, number, work.__name__)
    return hashlib.sha256(msgspec.json.encode(facts)).digest()


@cache
def _source_digest() -> str:
    """Whoever edits the model, or anything that it runs, must not be handed their old results."""
    packages = model, orbits, routes, mixing, delivery, links
    folders = [Path(package.__path__[0]) for package in packages]
    files = [file for folder in folders for file in sorted(folder.glob("*.py"))]
    files.append(Path(compilable.__file__))
    return _digest(files)


@cache
def _digest_of_all_source() -> str:
    """For work that runs the daemons' own cores."""
    parts = "lab", "simulation", "client", "directory", "emulator", "mixnode", "provider"
    packages = map(import_module, ["orbitmix", *(f"orbitmix.{part}" for part in parts)])
    return _digest([f for each in packages for f in sorted(Path(each.__path__[0]).rglob("*.py"))])


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class Journal:
    def __init__(self, path: Path | str) -> None:
        self._path = path
        with self._explained():
            database = Database(Path(path), 60) if path else sqlite3.connect(path)
            self._database = database
            if database.execute("PRAGMA user_version").fetchone()[0] not in (0, _FORMAT):
                raise InputError(f"{path} is from a newer orbitmix: choose another --out")
            use_write_ahead_log(database)
            database.execute("PRAGMA synchronous = NORMAL")
        with self._explained(), transaction(database):
            database.execute(f"PRAGMA user_version = {_FORMAT}")
            database.execute("CREATE TABLE IF NOT EXISTS runs (key BLOB PRIMARY KEY, figures TEXT)")

    @classmethod
    def in_folder(cls, folder: Path | None) -> "Journal":
        """With no folder, one that is forgotten when it is closed."""
        if folder is None:
            return cls("")  # SQLite's name for a temporary file.
        folder.mkdir(parents=True, exist_ok=True)
        return cls(folder / "runs.sqlite")

    def get(self, key: bytes) -> dict[str, Any] | None:
        with self._explained():
            found = self._database.execute("SELECT figures FROM runs WHERE key = ?", [key])
            return next((json.loads(figures) for (figures,) in found.fetchall()), None)

    def put(self, key: bytes, figures: dict[str, Any]) -> None:
        with self._explained(), transaction(self._database):
            self._database.execute("REPLACE INTO runs VALUES (?, ?)", [key, json.dumps(figures)])

    def close(self) -> None:
        self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.DatabaseError, StorageError, OSError) as error:
            raise InputError(f"cannot use {self._path} ({error}): choose another --out") from None
