"""Work beside cryptography that cannot change a trace."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path

from orbitmix.storage._databases import Database

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def skip_syncs(folder: Path) -> None:
    """For the databases that are open in `folder`. No daemon has a way to ask for this."""
    for each in gc.get_referrers(Database):
        if isinstance(each, Database) and hasattr(each, "path") and folder in each.path.parents:
            each.execute("PRAGMA synchronous = OFF")


@contextlib.contextmanager
def fewer_collections() -> Iterator[None]:
    """Most objects are freed by their counts, and a large network has millions to look through."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and _OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
