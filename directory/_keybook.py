"""The Sphinx keys that mixnodes and providers have announced. They announce again after a crash."""

import hashlib

from orbitmix.daemon import Core
from orbitmix.discovery import KEY_BYTES
from orbitmix.errors import PeerError
from orbitmix.mixing import key_epoch_at
from orbitmix.packet import MixKey, new_secret
from orbitmix.protocol import ANNOUNCE, MixKeys
from orbitmix.transport import Asked

_KEY_EPOCHS_EITHER_WAY = 8
_STRAGGLER_WAIT_S = 8.0


class Keybook:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._holders = {m.key: m for m in core.config.roster.members if m.node_count}
        self._announced: dict[int, dict[bytes, MixKeys]] = {}  # By key epoch, then by holder.
        self._news_s = core.scheduler.now_s
        self._probe = MixKey(new_secret())
        core.endpoint.serve(ANNOUNCE, self._record, self._holders.__contains__)

    def version(self, key_epoch: int) -> frozenset[bytes] | None:
        """Changes when the keys do. None while they are still coming in."""
        announced = self._announced.get(key_epoch, {})
        waited = self._core.scheduler.now_s - self._news_s > _STRAGGLER_WAIT_S
        roles = {self._holders[holder].role for holder in announced}
        if len(announced) == len(self._holders) or (waited and roles == {"mixnode", "provider"}):
            return frozenset(keys.digest for keys in announced.values())
        return None

    def awaited(self, key_epoch: int) -> list[str]:
        announced = self._announced.get(key_epoch, {})
        return [member.name for key, member in self._holders.items() if key not in announced]

    def keys(self, key_epoch: int) -> dict[int, bytes]:
        return {
            node: announced.keys[at * KEY_BYTES : (at + 1) * KEY_BYTES]
            for holder, announced in self._announced.get(key_epoch, {}).items()
            for at, node in enumerate(self._holders[holder].nodes)
        }

    def _record(self, asked: Asked[list[MixKeys], list[int]]) -> None:
        now_s = self._core.scheduler.now_s
        current = key_epoch_at(self._core.settings, now_s)
        near = range(current - _KEY_EPOCHS_EITHER_WAY, current + _KEY_EPOCHS_EITHER_WAY + 1)
        self._announced = {epoch: self._announced.get(epoch, {}) for epoch in near}
        lacking = []
        for keys in (keys for keys in asked.request if keys.key_epoch in near):
            held = self._announced[keys.key_epoch].get(asked.caller)
            if held and held.digest == keys.digest:
                continue
            if keys.keys:
                self._check(keys, self._holders[asked.caller].node_count)
                self._announced[keys.key_epoch][asked.caller] = keys
                if keys.key_epoch <= current:
                    self._news_s = now_s
            else:
                lacking.append(keys.key_epoch)
        asked.answer(lacking)

    def _check(self, keys: MixKeys, count: int) -> None:
        if len(keys.keys) != count * KEY_BYTES or hashlib.sha256(keys.keys).digest() != keys.digest:
            raise PeerError("bad_keys")
        for start in range(0, len(keys.keys), KEY_BYTES):  # One bad point would trip every sender.
            self._probe.agree(keys.keys[start : start + KEY_BYTES])
