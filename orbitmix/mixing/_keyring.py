"""The Sphinx keys of the nodes in one process: made, announced, used once per packet, erased.

A route epoch names the key epoch in which it starts. So a key is made before the first route epoch
that names it is published. It goes out of use when the last one's packets should have arrived:
a later one would be alone in its key epoch, and could be followed from hop to hop.
"""

import hashlib
import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from orbitmix.errors import PeerError
from orbitmix.packet import Arrival, MixKey, Onward, key_epoch_of, public_key, unwrap
from orbitmix.protocol import ANNOUNCE, MixKeys, SignedKey
from orbitmix.settings import MAX_SKEW_S, Config, Settings
from orbitmix.transport import Endpoint, Peer, Poll, pack

from ._keyfile import KeyFile, erase
from ._signed_keys import sign_key
from .replays import Tags

_BEAT_S = 2.0
_EARLY_S = 10.0  # Time to make keys and announce them.
_MAX_TAGS = 1 << 24
_EPOCHS_NAMED = 256  # A packet has one byte for it.


@dataclass
class _Keys:
    epoch: int
    file: KeyFile
    secret: list[MixKey]
    joined: bytes = field(repr=False)
    public: list[SignedKey]
    digest: bytes


class EpochKeys(NamedTuple):
    """All that a kernel needs to unwrap the frames of one key epoch."""

    secrets: bytes
    first_node: int
    header_start: int
    payload_start: int
    tags: Tags


def key_epoch_at(settings: Settings, time_s: float) -> int:
    return int(time_s // settings.mix.key_epoch_s)


def key_epoch_in_use(settings: Settings, time_s: float) -> int:
    """The one that the route epoch of `time_s` names."""
    epoch_s = settings.routing.epoch_s
    return key_epoch_at(settings, time_s // epoch_s * epoch_s)


class Keyring:
    def __init__(self, config: Config, endpoint: Endpoint) -> None:
        self._config = config
        self._geometry = config.geometry
        self._first_node = config.member.first_node
        self._scheduler = endpoint.scheduler
        # For a round trip that began at the last moment, by a clock that is behind ours.
        self._grace_s = MAX_SKEW_S + 2 * config.settings.typical_transit_s
        self._folder = config.folder / "mix-keys"
        self._folder.mkdir(mode=0o700, exist_ok=True)
        self._keys: dict[int, _Keys] = {}
        self._making = False
        self._trouble = ""
        for path in self._folder.iterdir():
            if not (path.name.isdecimal() and int(path.name) in self._live_epochs()):
                erase(path)
        self._scheduler.every(_BEAT_S, self._rotate)
        self._announcers = [
            _Announcer(endpoint, shards[0].peer, self._keys) for shards in config.roster.authorities
        ]

    def unwrap(self, node: int, frame: bytes) -> Onward | Arrival:
        """Takes off `node`'s layer, unless the packet has been here before."""
        keys = self._named(key_epoch_of(frame))
        if keys is None:
            raise PeerError("unknown_key_epoch")
        result = unwrap(self._geometry, keys.secret[node - self._first_node], frame)
        keys.file.seen.admit(result.replay_tag)
        return result

    def of_epoch(self, name: int) -> EpochKeys | None:
        if (keys := self._named(name)) is None:
            return None
        starts = self._geometry.header_start, self._geometry.payload_start
        return EpochKeys(keys.joined, self._first_node, *starts, keys.file.seen.tags)

    def problems(self) -> list[str]:
        if key_epoch_at(self._config.settings, self._scheduler.now_s) % _EPOCHS_NAMED in self._keys:
            return []
        return [f"no mix keys: {self._trouble or 'making them'}"]

    def close(self) -> None:
        for keys in self._keys.values():
            keys.file.close()

    def _named(self, name: int) -> _Keys | None:
        """Erasing waits for a beat, which is too late."""
        keys = self._keys.get(name)
        return keys if keys and keys.epoch >= self._oldest_epoch() else None

    def _oldest_epoch(self) -> int:
        return key_epoch_in_use(self._config.settings, self._scheduler.now_s - self._grace_s)

    def _live_epochs(self) -> range:
        settings = self._config.settings
        ahead_s = self._scheduler.now_s + settings.routing.epoch_s + MAX_SKEW_S + _EARLY_S
        return range(self._oldest_epoch(), key_epoch_at(settings, ahead_s) + 1)

    def _rotate(self) -> None:
        live = self._live_epochs()
        for name, keys in list(self._keys.items()):
            if keys.epoch not in live:
                self._scheduler.offload(self._keys.pop(name).file.erase, self._erased)
        missing = [epoch for epoch in live if epoch % _EPOCHS_NAMED not in self._keys]
        if missing and not self._making:
            self._making = True
            self._scheduler.offload(partial(self._make, missing), self._made)

    def _erased(self, error: Exception | None) -> None:
        if error:
            raise error
        self._scheduler.counters["key_epochs_erased"] += 1

    def _make(self, epochs: list[int]) -> list[_Keys]:
        made, config, signer = [], self._config, self._config.secrets.signing
        for epoch in epochs:
            path = self._folder / str(epoch)
            file = KeyFile(path, self._config.member.node_count, self._tags_expected())
            secrets = file.secrets()
            public = [
                sign_key(signer, config.roster, node, epoch, public_key(secret), file.generation)
                for node, secret in zip(config.member.nodes, secrets, strict=True)
            ]
            digest = hashlib.sha256(pack(public)).digest()
            made.append(
                _Keys(epoch, file, [*map(MixKey, secrets)], b"".join(secrets), public, digest)
            )
        return made

    def _made(self, result: list[_Keys] | Exception) -> None:
        self._making = False
        if isinstance(result, Exception):
            self._trouble = str(result)
        else:
            self._keys |= {keys.epoch % _EPOCHS_NAMED: keys for keys in result}
            for announcer in self._announcers:
                announcer.poll.now()

    def _tags_expected(self) -> int:
        """Room for every packet that could reach this process in a key epoch, twice over."""
        settings, roster = self._config.settings, self._config.roster
        rate = settings.traffic.rate * len(roster.provider_nodes) + settings.mix.loop_rate
        if self._config.own.role == "mixnode":
            rate *= (settings.typical_mixes + 1) * settings.mix.min_buffer
        tags = math.ceil(2 * rate * (settings.mix.key_epoch_s + settings.routing.epoch_s))
        return settings.limits.replay_tags or min(tags, _MAX_TAGS)


class _Announcer:
    """Tells one authority the digests of our keys, and the keys themselves if it lacks them."""

    def __init__(self, endpoint: Endpoint, authority: Peer, keys: dict[int, _Keys]) -> None:
        self._keys = keys
        self._asked_for: list[int] = []
        self.poll = Poll(endpoint, authority, ANNOUNCE, _BEAT_S, self._announce, self._heard)

    def _announce(self) -> list[MixKeys] | None:
        announcement = [
            MixKeys(keys.epoch, keys.digest, keys.public if keys.epoch in self._asked_for else [])
            for keys in self._keys.values()
        ]
        return announcement or None

    def _heard(self, lacking: list[int]) -> None:
        news = lacking and lacking != self._asked_for
        self._asked_for = lacking
        if news:
            self.poll.now()
