"""Who sends what to whom, and when: from a table, or drawn at random."""

import math
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import NamedTuple

from orbitmix.cli.terminal import note
from orbitmix.errors import InputError, quoted
from orbitmix.tables import InputFile, decimal_mark, keyword, parse_number, refuse_thousands
from orbitmix.words import counted

_LIMIT_BYTES = 256 << 20
_HEADINGS = {
    "time_s": {"TIMES", "TIME", "T", "SECONDS", "ATS", "SENTS"},
    "sender": {"SENDER", "FROM", "SOURCE", "SRC"},
    "recipient": {"RECIPIENT", "RECEIVER", "TO", "DESTINATION", "DST"},
    "bytes": {"BYTES", "SIZE", "SIZEBYTES", "LENGTH"},
}
_USERS_NAMED = 10


class Sending(NamedTuple):
    time_s: float
    sender: str
    recipient: str
    bytes: int


@dataclass(frozen=True)
class Pairs:
    """`count` senders each write to one recipient, at `rate` messages a second on average."""

    count: int = 1
    rate: float = 0.2
    bytes: int = 200


def check(sending: Sending, users: Collection[str], most_bytes: int) -> None:
    check_user(sending.sender, users)
    check_user(sending.recipient, users)
    if not 0 <= sending.time_s < math.inf:
        raise InputError(f"the time {sending.time_s:g} is not 0 or later")
    if not 0 <= sending.bytes <= most_bytes:
        raise InputError(f"a message has 0 to {most_bytes:,} bytes, not {sending.bytes:,}")


def check_user(name: str, users: Collection[str]) -> None:
    if name not in users:
        some = ", ".join(list(users)[:_USERS_NAMED]) + ", ..." * (len(users) > _USERS_NAMED)
        raise InputError(f"there is no user {quoted(name)}; the users are {some or 'none'}")


def draw_workload(pairs: Pairs, users: Sequence[str], seed: int) -> Iterator[Sending]:
    """It never ends. No user writes to two, or is written to by two."""
    if not 0 <= pairs.count <= (most := len(users) if len(users) > 1 else 0):
        raise InputError(f"{counted(len(users), 'user')} can make 0 to {most} pairs")
    if not 0 < pairs.rate <= 1e6:
        raise InputError(f"the rate of messages is above 0 and at most 1e6, not {pairs.rate:g}")
    rng = Random(f"workload {seed}")
    ring = rng.sample(users, len(users))
    # Nobody is in two pairs until everybody is in one.
    firsts = [*range(0, len(ring), 2), *range(1, len(ring), 2)][: pairs.count]
    chosen = [(ring[first], ring[(first + 1) % len(ring)]) for first in firsts]

    def sendings(time_s: float = 0.0) -> Iterator[Sending]:
        while chosen:
            time_s += rng.expovariate(pairs.rate * len(chosen))
            yield Sending(time_s, *rng.choice(chosen), pairs.bytes)

    return sendings()


def read_workload(
    path: str | os.PathLike[str], users: Collection[str], most_bytes: int
) -> list[Sending]:
    """In order of time."""
    file = InputFile(Path(path), limit_bytes=_LIMIT_BYTES, warn=_warn)
    table = file.table(lambda header: len(_columns(header)) == len(_HEADINGS))
    if not table:
        raise file.refusal("workload", f"That is a table with the columns {','.join(_HEADINGS)}")
    columns = _columns(table.header)
    records = list(table.records(columns))
    mark = decimal_mark(cells["time_s"] for _, cells in records)
    workload = []
    for line, cells in records:
        try:
            refuse_thousands(cells["time_s"], mark)
            size = _number(cells, "bytes")
            refuse_thousands(cells["bytes"], "no mark")
            if size % 1:
                raise InputError(f"bytes is {quoted(cells['bytes'])}, which is no whole number")
            names = cells["sender"].strip(), cells["recipient"].strip()
            workload.append(Sending(_number(cells, "time_s"), *names, int(size)))
            check(workload[-1], users, most_bytes)
        except InputError as error:
            raise table.error(line, error) from None
    for text in table.notes(columns.values()):
        _warn(text)
    return sorted(workload, key=lambda sending: sending.time_s)


def _columns(header: list[str]) -> dict[str, int]:
    keywords = list(enumerate(map(keyword, header)))[::-1]
    return {name: at for name, known in _HEADINGS.items() for at, word in keywords if word in known}


def _number(cells: dict[str, str], name: str) -> float:
    try:
        return parse_number(cells[name])
    except ValueError:
        raise InputError(f"{name} is {quoted(cells[name])}, which is not a number") from None


def _warn(text: str) -> None:
    note(f"warning: {text}")
