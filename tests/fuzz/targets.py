"""Every parser of network bytes, behind its encryption, as a function of bytes.

A target may raise PeerError or refuse with OrbitmixError. Anything else is a bug, also if it comes
later, when the network runs on with what the target took in.
"""

import contextlib
from functools import partial
from typing import NamedTuple
from unittest import mock

import msgspec.inspect as types
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from msgspec import Raw

from orbitmix import packet, protocol
from orbitmix.addressing import UserAddress
from orbitmix.client.mail._envelope import Letter, seal
from orbitmix.delivery import Answer, Chunk, Parked, ParkedChunk, Payload, Piece, Receipt, Spot, Tag
from orbitmix.discovery import Document, Epoch, sign_digest, verify_document
from orbitmix.errors import OrbitmixError, PeerError
from orbitmix.links import Links
from orbitmix.links._end import HEADER, VERSION, LinkEnd, LinkKind, _prologue
from orbitmix.noise import HELLO_BYTES, Greeting, StaticKey, new_handshake_id
from orbitmix.pir import Client, Layout
from orbitmix.routes import Routes, unpack_tree
from orbitmix.settings import Secrets
from orbitmix.transport import Asked, pack, unpack
from orbitmix.transport._datagrams import PROLOGUE, Kind, in_parts
from orbitmix.transport._frames import FRAME_BYTES, Frame, parts, want

SETTINGS = ("traffic.cover=false", "testbed.trace=true", "client.exchange_rate=1", "mix.share=1")
_NUMBERS = [0, 1, 2, 3, 48, 49, 64, 255, 700, 65_535, 2**31, 2**62 - 1, 1_800_000_100]


class Target(NamedTuple):
    take: object
    example: object
    """Makes a well-formed input from a random source."""


def arbitrary(kind, rng, known):
    """A value of a message type, leaning towards edge cases and the `known` names."""
    make = partial(arbitrary, rng=rng, known=known)
    match kind:
        case types.StructType():
            return (
                [kind.tag] * (kind.tag is not None) + [make(f.type) for f in kind.fields]
                if kind.array_like
                else {f.name: make(f.type) for f in kind.fields}
            )
        case types.UnionType():
            return make(rng.choice(kind.types))
        case types.ListType() | types.VarTupleType():
            return [make(kind.item_type) for _ in range(rng.randrange(4))]
        case types.TupleType():
            return [make(item) for item in kind.item_types]
        case types.DictType():
            return {make(kind.key_type): make(kind.value_type) for _ in range(rng.randrange(3))}
        case types.BytesType():
            fitting = [name for name in known if kind.min_length in (None, len(name))]
            size = kind.min_length or rng.choice([0, 1, 2, 4, 32, 700, 1200])
            return rng.choice([*fitting, rng.randbytes(size)])
        case types.IntType() | types.FloatType():
            most = kind.le or (kind.lt or 2**63) - 1
            return min(max(rng.choice(_NUMBERS), kind.ge or 0), most)
        case types.LiteralType():
            return rng.choice(kind.values)
        case types.EnumType():
            return rng.choice(list(kind.cls))
        case types.StrType():
            return rng.choice(["", "\x1b[2J", "é" * 300])
        case types.BoolType():
            return rng.random() < 0.5
    return None


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.randrange(4)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 8, len(data)])] = rng.randbytes(rng.choice([0, 1, 1]))
    return bytes(data)


def feed(target, data):
    """False if the target refuses the input."""
    with contextlib.suppress(PeerError, OrbitmixError):
        target.take(data)
        return True
    return False


def make_targets(world):
    roster, geometry = world.testbed.roster, world.configs["London"].geometry
    bob = UserAddress.of(world.configs["bob"].secrets, 49)
    known = [bytes(16), bytes(range(16)), bob.mailbox, bob.key, bytes(geometry.reply_block_bytes)]

    def message(kind, take):
        return Target(
            lambda data: take(unpack(data, kind)),
            lambda rng: pack(arbitrary(types.type_info(kind), rng, known)),
        )

    def noise(size, take):
        return Target(take, lambda rng: rng.randbytes(size))

    def request(service, caller, value):
        service.handle(Asked(value, caller, lambda code, body: None))

    callers = [roster.operator_key, *(member.key for member in reversed(roster.members))]
    targets = {}
    for name in "emulator", "directory-1", "mixnode-1", "Sydney":
        for code, service in world[name].endpoint._server.services.items():
            caller = next(key for key in callers if service.allows(key))
            targets[f"{name}-method-{code}"] = message(
                service.method.request, partial(request, service, caller)
            )

    sydney, london, user = world["Sydney"], world["London"], world["bob"]
    world.send("alice", "bob", bytes(50_000), anonymous=True)
    tasks = london._sender._tasks
    world.run_until(lambda: len(list(tasks._entries())) == 3 and sydney.gauges()["partial"])
    _, transfer, collector = (entry.task for entry in tasks._entries())
    (partial_message,) = sydney._reassembler._partials.values()
    spot = Spot(bytes(16), 48)
    signing = world.configs["directory-1"].secrets.signing
    secret = packet.new_secret()
    key, reader = packet.MixKey(secret), Client()
    block, reply_keys = packet.make_reply_block(
        geometry, 0, [packet.Hop([1], bob.key, 0)], bytes(17)
    )
    layout, link = Layout(10, 100), next(iter(sydney._links._links.values())).end

    def document(value):
        signed = value.with_signatures({0: sign_digest(signing, roster, value.digest())})
        Epoch(verify_document(signed, roster), sydney.config)

    epochs, publisher = sydney._routes.epochs, world["directory-1"]._source

    def ballot(value):
        value.draft = publisher._ballots()[0].draft
        publisher._peers._hear(1, [value])

    def tree(data):
        routes = Routes(48, dict.fromkeys(range(48), 0.1))
        routes.add(48, unpack_tree(data.ljust(36, b"\0"), 48))
        routes.route(3, 48), routes.route(3, 7), routes.contacts(48), routes.hops_to[48]

    def letter(data):
        sealed = seal(Raw(data[4:] or b"\xc0"), Secrets().sealing, bob)
        world.correspondence("bob").open(bytes(16), sealed)

    def frame(data):
        return data[: geometry.frame_bytes].ljust(geometry.frame_bytes, b"\0")

    def wrapped(rng):
        hops = [
            packet.Hop([3], london._routes.epochs.offered[0].keys[3], 0.1),
            packet.Hop([4], bob.key, 0),
        ]
        epoch = london._routes.epochs.offered[0].document.key_epoch
        return packet.wrap(geometry, epoch, hops, bytes(17), b"")

    def control_frame(rng):
        call = rng.randrange(1, 60)
        body = pack(arbitrary(types.type_info(protocol.ClientCell), rng, known))
        return rng.choice(
            [*parts(rng.choice([0, 1, 30, 31]), call, 0, body, range(2)), want(call, 0, [0, 9])]
        )

    def to_server(data):
        server = sydney.endpoint._server
        visitor = next(iter(server._visitors.values()))
        stranger = type(visitor)(("127.0.0.1", 5), bytes(32), b"", visitor.sessions, 0.0)
        for _ in range(2):
            server._dispatch_frame(
                stranger, Frame.parse(data[:FRAME_BYTES].ljust(FRAME_BYTES, b"\0"))
            )

    def to_caller(data):
        channel = user.endpoint.channel(roster.named("provider", "London").peer)
        channel._calls.clear()
        channel._last_call = data[5] - 1 if len(data) > 5 else 0
        channel.call(protocol.EXCHANGE, None, lambda result: None)
        opened = _Opened(data[:FRAME_BYTES].ljust(FRAME_BYTES, b"\0"))
        with mock.patch.object(channel._sessions, "current", opened):
            channel.open_data(b"")

    host = next(
        c for c in map(world.configs.get, world.names("mixnode")) if link.peer in c.member.nodes
    )
    neighbour = StaticKey(host.secrets.link(link.peer))
    neighbours = Greeting(neighbour, link._key.public, _prologue(link.peer, link.node))
    strangers = Greeting(neighbour, sydney.config.member.key, PROLOGUE, bytes(16))

    def link_datagram(rng):
        return HEADER.pack(VERSION, link.peer, rng.randrange(5)) + rng.randbytes(1228)

    def link_hello(data):
        """Behind a good MAC, as the neighbour itself could send it."""
        end = LinkEnd(geometry, link.node, link._key, link.peer, link._peer_key, 60)
        hello = data[:HELLO_BYTES].ljust(HELLO_BYTES, b"\0")
        for datagram in end._in_parts(LinkKind.HELLO, bytes(8), hello):
            end.shake(datagram, 0.0)

    def control_hello(data):
        for datagram in in_parts(Kind.HELLO, new_handshake_id(), data[:2000].ljust(2000, b"\0")):
            sydney.endpoint._receive(datagram, ("127.0.0.1", 5))

    def chunk(rng):
        k, size = rng.choice([1, 2]), rng.choice([1, 100])
        data = rng.randbytes(size)
        request = Chunk(rng.choice(known[:2]), bob.mailbox, k * size, k, 0, size, data)
        return pack(Payload(rng.choice([b"", block]), [request]))

    def parked_chunk(data):
        sealed = AESSIV(spot._key).encrypt(data, None)
        sydney._reassembler.add_parked(partial_message, spot.open(Parked(spot.name, sealed)))

    def sound_parked_chunk(rng):
        size = partial_message.shape.chunk_bytes
        inside = ParkedChunk(rng.randrange(9), rng.randrange(3), rng.randrange(256), bytes(size))
        return AESSIV(spot._key).decrypt(spot.seal(inside, size).sealed, None)

    def serve(payload):
        block = payload.reply_block
        sydney._serve(payload, partial(sydney._sender.answer, block) if block else None)

    def answer(value):
        collector._queue.hear(collector.provider, [value])
        collector._has_mail()
        collector._read_answer(0, value)

    def provider_cell(cell):
        if changes := user._exchange.read(cell):
            changes.write(user._written)

    def own_hop(rng):
        hops = [packet.Hop([3], packet.public_key(secret), 0.1), packet.Hop([4], bob.key, 0)]
        return packet.wrap(geometry, 0, hops[: rng.choice([1, 2])], bytes(17), b"")

    targets |= {
        "payload": message(Payload, serve),
        "receipt": message(Receipt, partial(transfer._read_receipt, world.now_s)),
        "piece": message(Piece, collector._add_piece),
        "answer": message(Answer, answer),
        "parked-chunk": Target(parked_chunk, sound_parked_chunk),
        "provider-cell": message(protocol.ProviderCell, provider_cell),
        "offer": message(protocol.Offer, partial(epochs._accept_offer, epochs._sources[0])),
        "ballot": message(protocol.Ballot, ballot),
        "stamp": noise(16, sydney._routes.gossip.hear),
        "document": message(Document, document),
        "schedule-step": message(protocol.Step, Links.unpack),
        "letter": message(Letter, None)._replace(take=letter),
        "tag": noise(17, lambda data: Tag.unpack(data[:17].ljust(17, b"\0"))),
        "tree": noise(36, tree),
        "pir-reply": noise(layout.reply_bytes, partial(reader.decode, layout, 0)),
        "link-datagram": Target(
            lambda data: sydney._links._receive(link.node, data, ("127.0.0.1", 5)), link_datagram
        ),
        "link-hello": Target(link_hello, lambda rng: neighbours.hello),
        "control-hello": Target(control_hello, lambda rng: strangers.hello),
        "control-datagram": Target(
            lambda data: sydney.endpoint._receive(data, ("127.0.0.1", 5)),
            lambda rng: bytes([rng.choice([0x10, 0x20]) + rng.randrange(5)]) + rng.randbytes(1231),
        ),
        "control-frame-to-server": Target(to_server, control_frame),
        "control-frame-to-caller": Target(to_caller, control_frame),
        "frame-at-a-satellite": Target(
            lambda data: world["mixnode-1"]._receive(3, frame(data)), wrapped
        ),
        "sphinx": Target(partial(packet.unwrap, geometry, key), own_hop),
        "reply-block": Target(
            lambda data: packet.use_reply_block(geometry, data, b""), lambda rng: block
        ),
        "reply": noise(geometry.payload_bytes, partial(packet.open_reply, geometry, reply_keys)),
    }

    # Arbitrary values seldom pass these targets' first checks, so half their examples are sound.
    offered = london._routes.epochs.offered[0].document
    for name, sound in {
        "payload": chunk,
        "document": lambda rng: pack(offered),
        "tag": lambda rng: bytes([rng.randrange(2)]) + rng.randbytes(16),
        f"directory-1-method-{protocol.RECORDS.code}": lambda rng: pack(
            protocol.RecordsRequest(offered.serial, [0, 1])
        ),
    }.items():
        example = partial(_either, sound, targets[name].example)
        targets[name] = targets[name]._replace(example=example)
    return targets


def _either(one, other, rng):
    return rng.choice([one, other])(rng)


class _Opened:
    """Stands in for a session, so that a frame need not be sealed to be read."""

    def __init__(self, frame):
        self.frame = frame

    def open(self, datagram, header_bytes):
        return self.frame

    def seal(self, header, frame):
        return header + frame
