"""A folder that Hypatia's satgenpy wrote: element sets, links and ground stations."""

import re
from pathlib import Path

from orbitmix.errors import InputError, quoted
from orbitmix.storage import is_file, read_text
from orbitmix.tables import parse_number

ELEMENTS = "tles.txt"
LINKS = "isls.txt"
SITES = "ground_stations.txt"

_DESCRIPTION = "description.txt"
_DESCRIPTION_BYTES = 100_000
_GROUND_RANGE = re.compile(r"^ *max_gsl_length_m *=(.*)", re.MULTILINE)


def file_in(folder: Path | None, name: str) -> Path | None:
    return folder / name if folder and is_file(folder / name) else None


def ground_rule(folder: Path | None) -> str | None:
    """The longest ground link, if the folder states it."""
    path = file_in(folder, _DESCRIPTION)
    if not (
        path and (match := _GROUND_RANGE.search(read_text(path, limit_bytes=_DESCRIPTION_BYTES)))
    ):
        return None
    try:
        if (range_m := parse_number(match[1])) <= 0:
            raise ValueError("is not above 0")
    except ValueError as error:
        raise InputError(f"{path}: max_gsl_length_m {quoted(match[1])} {error}") from None
    return f"range:{range_m / 1000:.12g}"
