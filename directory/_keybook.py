"""The Sphinx keys that mixnodes and providers have announced. They announce again after a crash.

Authorities pass on the keys that they list, so they come to the same ones even if a node tells
them different things, or tells only one of them.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from orbitmix.daemon import Core
from orbitmix.errors import PeerError
from orbitmix.mixing import is_own_key, key_epoch_at
from orbitmix.protocol import ANNOUNCE, MixKeys, SignedKey
from orbitmix.transport import Asked, pack

_KEY_EPOCHS_EITHER_WAY = 8
_STRAGGLER_WAIT_S = 8.0


@dataclass
class _Page:
    """One key epoch. Of announced keys, only those that are drawn are ever checked."""

    digests: dict[bytes, bytes] = field(default_factory=dict)  # By holder.
    keys: dict[int, SignedKey] = field(default_factory=dict)
    changes: int = 0


class Keybook:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._holders = {m.key: m for m in core.config.roster.members if m.node_count}
        self._pages: dict[int, _Page] = {}
        self._news_s = core.scheduler.now_s
        core.endpoint.serve(ANNOUNCE, self._record, self._holders.__contains__)

    def version(self, key_epoch: int) -> int | None:
        """Changes when the keys do. None while they are still coming in."""
        page = self._pages.get(key_epoch, _Page())
        waited = self._core.scheduler.now_s - self._news_s > _STRAGGLER_WAIT_S
        roles = {self._holders[holder].role for holder in page.digests}
        if len(page.digests) == len(self._holders) or (waited and roles == {"mixnode", "provider"}):
            return page.changes
        return None

    def awaited(self, key_epoch: int) -> list[str]:
        heard = self._pages.get(key_epoch, _Page()).digests
        return [member.name for key, member in self._holders.items() if key not in heard]

    def keys(self, key_epoch: int) -> dict[int, SignedKey]:
        return dict(self._pages[key_epoch].keys)

    def merge(self, key_epoch: int, keys: Mapping[int, SignedKey]) -> None:
        """Takes in another authority's. Of two that a node signed, the greater stands."""
        roster = self._core.config.roster
        if (page := self._pages.get(key_epoch)) is None:
            return
        for node, theirs in keys.items():
            if (ours := page.keys.get(node)) == theirs:
                continue
            if not is_own_key(roster, node, key_epoch, theirs):
                self._core.scheduler.drop("forged_mix_key")
                return
            if ours is None or theirs > ours or not is_own_key(roster, node, key_epoch, ours):
                page.keys[node] = theirs
                page.changes += 1

    def _record(self, asked: Asked[list[MixKeys], list[int]]) -> None:
        now_s, nodes = self._core.scheduler.now_s, self._holders[asked.caller].nodes
        current = key_epoch_at(self._core.settings, now_s)
        near = range(current - _KEY_EPOCHS_EITHER_WAY, current + _KEY_EPOCHS_EITHER_WAY + 1)
        self._pages = {epoch: self._pages.get(epoch) or _Page() for epoch in near}
        lacking = []
        for keys in (keys for keys in asked.request if keys.key_epoch in near):
            page = self._pages[keys.key_epoch]
            if page.digests.get(asked.caller) == keys.digest:
                continue
            if not keys.keys:
                lacking.append(keys.key_epoch)
                continue
            digest = hashlib.sha256(pack(keys.keys)).digest()
            if len(keys.keys) != len(nodes) or digest != keys.digest:
                raise PeerError("bad_keys")
            if keys.key_epoch <= current and asked.caller not in page.digests:
                self._news_s = now_s
            page.digests[asked.caller] = keys.digest
            page.keys.update(zip(nodes, keys.keys, strict=True))
            page.changes += 1
        asked.answer(lacking)
