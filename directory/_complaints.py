"""Mends chains: a mix that most providers name is left out for the rest of its key epoch."""

from collections import Counter

from orbitmix.daemon import Core
from orbitmix.mixing import key_epoch_at
from orbitmix.protocol import COMPLAIN, Complaint, Nothing
from orbitmix.transport import Asked

_HEARD_FOR_S = 10.0


class Complaints:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._started_s = core.scheduler.now_s
        self._latest: dict[bytes, tuple[float, set[int]]] = {}  # By provider: when, and of whom.
        self._left_out: dict[int, frozenset[int]] = {}  # By key epoch.
        core.endpoint.serve(COMPLAIN, self._hear, lambda key: core.has_role(key, "provider"))

    def left_out(self, key_epoch: int) -> frozenset[int]:
        return self._left_out.get(key_epoch, frozenset())

    def alarms(self) -> list[str]:
        mixes = self.left_out(key_epoch_at(self._core.settings, self._core.scheduler.now_s))
        names = ", ".join(self._core.config.roster.satellites[mix] for mix in sorted(mixes))
        return [f"left out of the chains, since packets are lost there: {names}"] if mixes else []

    def _hear(self, asked: Asked[Complaint, Nothing]) -> None:
        asked.answer(Nothing())
        roster, now_s = self._core.config.roster, self._core.scheduler.now_s
        named = {mix for mix in asked.request.mixes if mix < len(roster.satellites)}
        self._latest[asked.caller] = now_s, named
        if not named or now_s < self._started_s + _HEARD_FOR_S:  # The first to call is no majority.
            return
        heard = [mixes for at_s, mixes in self._latest.values() if now_s < at_s + _HEARD_FOR_S]
        votes = Counter(mix for mixes in heard for mix in mixes)
        key_epoch = key_epoch_at(self._core.settings, now_s)
        agreed = {mix for mix in named if 2 * votes[mix] > len(heard)}
        self._left_out = {key_epoch: self.left_out(key_epoch) | agreed}
