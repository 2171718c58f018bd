"""Swaps ballots with the other authorities."""

import hashlib
from collections.abc import Callable
from functools import partial

from orbitmix.daemon import Core
from orbitmix.protocol import BALLOTS, Ballot
from orbitmix.transport import Asked, Poll, pack

_POLL_S = 0.5


class Peers:
    def __init__(
        self, core: Core, ours: Callable[[], list[Ballot]], changed: Callable[[], None]
    ) -> None:
        self._ours = ours
        self._changed = changed
        self.ballots: dict[int, list[Ballot]] = {}
        """The latest of each."""
        self._polls: dict[str, Poll[bytes, list[Ballot] | None]] = {}
        firsts = [shards[0] for shards in core.config.roster.authorities]
        core.endpoint.serve(BALLOTS, self._answer, {first.key for first in firsts}.__contains__)
        for who, first in enumerate(firsts):
            if first != core.config.member:
                ask, hear = partial(self._held, who), partial(self._hear, who)
                self._polls[first.name] = Poll(
                    core.endpoint, first.peer, BALLOTS, _POLL_S, ask, hear
                )

    def silent(self) -> list[str]:
        return [name for name, poll in self._polls.items() if poll.error]

    def _held(self, who: int) -> bytes:
        return _digest(self.ballots.get(who, []))

    def _hear(self, who: int, ballots: list[Ballot] | None) -> None:
        if ballots is not None:
            self.ballots[who] = ballots
            self._changed()

    def _answer(self, asked: Asked[bytes, list[Ballot] | None]) -> None:
        ours = self._ours()
        asked.answer(None if asked.request == _digest(ours) else ours)


def _digest(ballots: list[Ballot]) -> bytes:
    return hashlib.sha256(pack(ballots)).digest()
