"""The constellation that a network's settings describe."""

from pathlib import Path

from orbitmix.orbits import Constellation, load, parse_time
from orbitmix.settings import Settings


def load_constellation(settings: Settings, folder: Path) -> Constellation:
    """A file that the settings name is looked for in `folder`."""
    chosen, start = settings.constellation, settings.time.start
    path = folder / chosen.source
    return load(
        str(path) if path.is_file() else chosen.source,
        at=parse_time(start) if start else None,
        name=chosen.name,
        altitude_km=chosen.altitude_km,
    )
