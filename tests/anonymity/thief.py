"""Someone who recorded every datagram, and later robs every daemon of its files and its memory.

The thief follows the Noise specification and docs/specification/links.md with code of its own.
"""

import gc
import hmac
import struct
from collections import defaultdict
from contextlib import suppress
from hashlib import sha256
from types import FunctionType, ModuleType

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from orbitmix.settings import Secrets


class Recording:
    """Keeps the first handshake of each pair of ports, and the first sealed datagram each way.

    Whoever has a session's key can open its first datagram, whose counter is 0.
    """

    def __init__(self, world):
        members = world.testbed.roster.members
        self.nodes = {m.node_port(node): node for m in members for node in m.nodes}
        self.keys = {config.port: config.secrets.control_key for config in world.configs.values()}
        self.keys |= {port: world.testbed.roster.link_keys[n] for port, n in self.nodes.items()}
        self.sealed, self.hellos, self.welcomes = {}, defaultdict(dict), {}

    def tap(self, time_s, source, target, data):
        if source in self.nodes:
            header, part, kind = data[:4], data[4:-16], {2: "hello", 3: "welcome"}.get(data[3])
        else:
            header, part, kind = data[:1], data[1:], {0x20: "hello", 0x21: "welcome"}.get(data[0])
        if kind == "hello":
            self.hellos[part[1:9]][part[0]] = part[9:]
        elif kind == "welcome":
            self.welcomes.setdefault((target, source), (part[1:9], part[9:]))
        elif source in self.nodes or data[0] in (0x22, 0x23):
            self.sealed.setdefault((source, target), (header, data[len(header) + 12 :]))

    def handshakes(self):
        for (initiator, responder), (handshake, welcome) in self.welcomes.items():
            prologue, hello = b"orbitmix control 2", self.hellos[handshake]
            if initiator in self.nodes:
                ends = self.nodes[initiator], self.nodes[responder]
                prologue = b"orbitmix link 3" + struct.pack(">HH", *ends)
            yield initiator, responder, prologue, hello[0] + hello[1], welcome


def all_in_memory(world):
    """Every object that a daemon can reach, through its timers and closures too."""
    found, ahead = {}, [process.core for process in world.processes.values()]
    while ahead:
        thing = ahead.pop()
        if id(thing) not in found and not isinstance(thing, type | ModuleType):
            found[id(thing)] = thing
            is_function = isinstance(thing, FunctionType)
            ahead += (thing.__closure__ or ()) if is_function else gc.get_referents(thing)
    return list(found.values())


def all_on_disk(world):
    """The keys that the secret files yield, and the mix keys."""
    keys = []
    for path in filter(lambda path: path.is_file(), world.testbed.folder.rglob("*")):
        if path.suffix == ".key":
            secrets = Secrets.read(path)
            nodes = [c.member.nodes for c in world.configs.values() if is_host(c, secrets)]
            keys += [secrets.seed, secrets.control, secrets.sealing]
            keys += [secrets.link(node) for some in nodes for node in some]
        elif path.parent.name == "mix-keys":
            with path.open("rb") as file:
                keys += [file.read(32) for _ in range(25)]
    return keys


def is_host(config, secrets):
    return config.own.role in ("mixnode", "provider") and config.secrets == secrets


def opened(recording, loot):
    """The pairs of ports whose recorded traffic `loot` opens, directly or by a handshake."""
    raw = {thing for thing in loot if isinstance(thing, bytes) and len(thing) == 32}
    ciphers = [*map(AESGCM, raw), *(thing for thing in loot if isinstance(thing, AESGCM))]
    curve = [*map(X25519PrivateKey.from_private_bytes, raw)]
    curve += [thing for thing in loot if isinstance(thing, X25519PrivateKey)]
    secrets = curve + [thing for thing in loot if isinstance(thing, MLKEM768PrivateKey)]
    secrets = {secret.public_key().public_bytes_raw(): secret for secret in secrets}
    derived = {}
    for initiator, responder, prologue, hello, welcome in recording.handshakes():
        keys = _redo(secrets, recording.keys[responder], prologue, hello, welcome)
        derived[initiator, responder], derived[responder, initiator] = map(AESGCM, keys)
    return {
        ports
        for ports, (header, body) in recording.sealed.items()
        if any(_opens(cipher, header, body) for cipher in [derived[ports], *ciphers])
    }


def _opens(cipher, header, body):
    try:
        return bool(cipher.decrypt(bytes(12), body, header))
    except InvalidTag:
        return False


def _redo(secrets, responder, prologue, hello, welcome):
    """A recorded handshake's two keys. It goes on without any secret that it lacks."""
    noise = _Noise(prologue, responder)

    def agree(one, other):
        for ours, theirs in (one, other), (other, one):
            if ours in secrets:
                noise.mix_key(secrets[ours].exchange(X25519PublicKey.from_public_bytes(theirs)))
                return

    noise.mix_hash(ephemeral := hello[:32])
    agree(ephemeral, responder)
    kem_key, initiator = noise.read(hello[32:1232]), noise.read(hello[1232:1280])
    assert initiator, "the responder's static key opens a hello"
    agree(initiator, responder)
    noise.read(hello[1280 : 1296 + 16 * (b"control" in prologue)])
    noise.mix_hash(answering := welcome[:32])
    agree(ephemeral, answering)
    if (ciphertext := noise.read(welcome[32:1136])) and kem_key in secrets:
        noise.mix_key(secrets[kem_key].decapsulate(ciphertext))
    agree(initiator, answering)
    return noise.two_keys(b"")


class _Noise:
    def __init__(self, prologue, responder):
        self.h = self.ck = sha256(b"Noise_IKhfs_25519+MLKEM768_AESGCM_SHA256").digest()
        self.mix_hash(prologue)
        self.mix_hash(responder)

    def mix_hash(self, data):
        self.h = sha256(self.h + data).digest()

    def two_keys(self, material):
        key = hmac.digest(self.ck, material, "sha256")
        first = hmac.digest(key, b"\1", "sha256")
        return first, hmac.digest(key, first + b"\2", "sha256")

    def mix_key(self, material):
        (self.ck, self.k), self.n = self.two_keys(material), 0

    def read(self, sealed):
        plain = None
        with suppress(InvalidTag):
            plain = AESGCM(self.k).decrypt(self.n.to_bytes(12), sealed, self.h)
        self.n += 1
        self.mix_hash(sealed)
        return plain
