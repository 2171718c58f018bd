"""Which column of a link list holds what."""

import re
from dataclasses import dataclass
from typing import Literal

from orbitmix.tables import keyword

Naming = Literal["catalogue number", "name", "position", "node", "any"]

_NOUNS = "(?:SAT|SATELLITE|NODE|END|ID|INDEX|POSITION|NAME|NORAD|CAT|CATALOG|CATALOGUE|NUMBER){0,4}"
# Best first, where a table has several: in `a,b,from,to` the last two are times.
_SIDES = (
    ("A", "B"),
    ("1", "2"),
    ("SOURCE|SRC", "TARGET|DST|DEST|DESTINATION"),
    ("U", "V"),
    ("I", "J"),
    ("FIRST", "SECOND"),
    ("FROM", "TO"),
)
_NAMINGS: dict[Naming, str] = {
    "catalogue number": "NORAD|CAT",
    "name": "NAME",
    "position": "INDEX|POSITION",
    "any": "[A-Z]",
}
_TIME = "(?:T|TIME|VALID)?(?:{})(?:TIME|AT|DATE)?(?:UTC|NS|MS|S|SECS?|SECONDS|MIN|MINUTES|H|HOURS)?"
_START, _END = _TIME.format("START|BEGIN|FROM|UP"), _TIME.format("END|STOP|UNTIL|TO|DOWN")


@dataclass(frozen=True)
class LinkColumns:
    ends: tuple[int, int] = (0, 1)
    naming: Naming = "any"
    start: int | None = None
    end: int | None = None


def find_link_columns(header: list[str]) -> LinkColumns | None:
    """None unless `header` names both ends of a link."""
    keywords = dict(enumerate(map(keyword, header)))
    for naming, mark in _NAMINGS.items():
        marked = {at: word for at, word in keywords.items() if re.search(mark, word)}
        for sides in _SIDES:
            a, b = (_column(marked, f"{_NOUNS}(?:{side}){_NOUNS}") for side in sides)
            if a is not None and b is not None:
                del keywords[a], keywords[b]
                return LinkColumns(
                    (a, b), naming, _column(keywords, _START), _column(keywords, _END)
                )
    return None


def _column(keywords: dict[int, str], pattern: str) -> int | None:
    return next((at for at, word in keywords.items() if re.fullmatch(pattern, word)), None)
