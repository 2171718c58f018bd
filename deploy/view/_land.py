"""The coastlines as JSON. Tracing them takes seconds, so the result is kept in the user's cache."""

import contextlib
from functools import cache

import msgspec

from orbitmix.storage import StorageError, cache_folder, decode_json, write_whole


@cache
def land_json() -> bytes:
    """Lines of [longitude, latitude]."""
    folder = cache_folder()
    path = folder / "coastlines-1.json"
    with contextlib.suppress(OSError, msgspec.DecodeError):
        decode_json(kept := path.read_bytes(), list[list[tuple[float, float]]])
        return kept
    from orbitmix.cli.worldmap import coastlines

    traced = msgspec.json.encode([line.tolist() for line in coastlines()])
    with contextlib.suppress(OSError, StorageError):
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(path, traced)
    return traced
