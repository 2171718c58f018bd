"""Computes each frozen vector's expected values from its inputs. Bytes are in hexadecimal.

`python -m tests.compat.formats NAME...` rewrites vectors/NAME.json. It fills in new cases, but
changes an expected value only if the format's version has been raised. `link`, `sphinx`,
`reply_block` and `retrace` share one version.
"""

import json
import sys
from contextlib import contextmanager
from functools import reduce
from hashlib import blake2b
from operator import xor
from pathlib import Path
from types import SimpleNamespace
from typing import get_args, get_type_hints
from unittest import mock

import msgspec
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from nacl.public import Box, PrivateKey, SealedBox
from nacl.signing import SigningKey

from orbitmix import packet
from orbitmix.addressing import UserAddress, pseudonymous_mailbox
from orbitmix.client.mail._envelope import Letter, seal, unseal
from orbitmix.delivery import Purpose, Tag
from orbitmix.discovery import (
    Document,
    cast_lot,
    draw_key_of,
    ranking,
    sign_digest,
    stamp,
    verify_document,
)
from orbitmix.links._end import VERSION as PACKET_VERSION
from orbitmix.links._end import LinkEnd
from orbitmix.mixing import Timetable, sign_key
from orbitmix.mixnode._vouching import Vouching
from orbitmix.noise import StaticKey, _handshake
from orbitmix.protocol import alias_of
from orbitmix.settings import Member, Roster, Secrets
from orbitmix.simulation._testbed import DRAW_SECRET
from orbitmix.streams import _frames as frames
from orbitmix.streams import _handshake as calls
from orbitmix.streams._parity import picked, symbol_of
from orbitmix.transport import pack

VECTORS = Path(__file__).with_name("vectors")
unhex = bytes.fromhex


@contextmanager
def drawing(*values):
    """Each random draw is the next of `values`, repeated or cut to the length asked for."""
    left = [unhex(value) for value in values]
    with mock.patch("os.urandom", lambda size: (left.pop(0) * size)[:size]):
        yield
    assert not left, "a value that must be random was not drawn"


@contextmanager
def shaking(parties, kem_seed, kem_ciphertext):
    """Fixes the keys that a handshake makes."""
    ephemerals = [X25519PrivateKey.from_private_bytes(unhex(p["ephemeral"])) for p in parties]
    kem, ciphertext = MLKEM768PrivateKey.from_seed_bytes(unhex(kem_seed)), unhex(kem_ciphertext)
    with (
        mock.patch.object(X25519PrivateKey, "generate", side_effect=ephemerals),
        mock.patch.object(MLKEM768PrivateKey, "generate", return_value=kem),
        mock.patch.object(_handshake, "MLKEM768PublicKey") as kem_key,
    ):
        # OpenSSL draws an encapsulation's randomness itself, so the ciphertext is an input.
        kem_key.from_public_bytes().encapsulate = lambda: (kem.decapsulate(ciphertext), ciphertext)
        yield


def link(geometry, initiator, responder, kem_seed, kem_ciphertext, handshake_id, padding, frame):
    geometry, parties = packet.Geometry(**geometry), (initiator, responder)
    keys = [StaticKey(unhex(party["secret"])) for party in parties]
    near = LinkEnd(geometry, initiator["node"], keys[0], responder["node"], keys[1].public, 60)
    far = LinkEnd(geometry, responder["node"], keys[1], initiator["node"], keys[0].public, 60)
    with drawing(handshake_id, padding, padding), shaking(parties, kem_seed, kem_ciphertext):
        hello = near.greet(0.0)
        welcome = [answer for part in hello for answer in far.shake(part, 0.0)]
    (confirm,) = (answer for part in welcome for answer in near.shake(part, 0.0))
    far.shake(confirm, 0.0)
    datagram, back = near.seal(unhex(frame)), far.seal(unhex(frame))
    assert far.open(datagram) == near.open(back) == unhex(frame)
    return {
        "link_keys": [key.public for key in keys],
        "hello": hello,
        "welcome": welcome,
        "confirm": confirm,
        "datagram": datagram,
        "datagram_back": back,
    }


def stream(
    caller, callee, kem_seed, kem_ciphertext, service, part_bytes, padding, data, ack, seeds
):
    parties = caller, callee
    keys = [StaticKey(unhex(party["secret"])) for party in parties]
    ours, theirs = (
        UserAddress(party["provider"], unhex(party["mailbox"]), key.public)
        for party, key in zip(parties, keys, strict=True)
    )
    aliases = [alias_of(unhex(party["alias_seed"])) for party in parties]
    ids, parking_keys = (
        (caller["welcome_id"], caller["hello_id"]),
        (p["parking_key"] for p in parties[::-1]),
    )
    with drawing(*ids, padding, *parking_keys, padding), shaking(parties, kem_seed, kem_ciphertext):
        call = calls.OutgoingCall(keys[0], ours, aliases[0], theirs, service.encode(), part_bytes)
        hello = b"".join(calls.part_of(each).data for each in call.hello)[: calls.HELLO_BYTES]
        called = calls.IncomingCall(keys[1], hello)
        far, welcome = called.answer(calls.Verdict.ACCEPTED, aliases[1], part_bytes, 0.0)
    *_, (_, near) = (call.hear(calls.part_of(each), 0.0) for each in welcome)
    assert (near.alias, near.parking_out) == (aliases[1], unhex(caller["parking_key"]))

    def sealed(frame, sender=near, receiver=far):
        note, content = frames.pack(frame)
        segment = sender.session.seal(calls.SEALED, content, note)
        assert frames.parse(note, receiver.session.open(segment, 1)) == frame
        return {"note": f"{note:014x}", "content": content, "segment": segment}

    data, parity = [*map(unhex, data)], []
    segments = [sealed(frames.Data(n, bool(n % 2), each)) for n, each in enumerate(data)]
    for seed in seeds:
        numbers = list(picked(0, len(data), seed))
        total = reduce(xor, (symbol_of(data[number]) for number in numbers))
        parity.append({"picked": numbers, **sealed(frames.Parity(0, len(data), seed, total))})
    return {
        "aliases": aliases,
        "hello": call.hello,
        "welcome": welcome,
        "data": segments,
        "parity": parity,
        "ack": sealed(frames.Ack(**ack), far, near),
        "reset": sealed(frames.Reset(), far, near),
    }


def _route(hops):
    return [
        packet.Hop(hop["segment"], packet.public_key(unhex(hop["secret"])), hop["delay_s"])
        for hop in hops
    ]


def _travel(geometry, hops, frame):
    """What each hop is handed and finds, and the payload that is left at the end."""
    seen = []
    for hop in hops:
        for node in hop["segment"][:-1]:
            _, frame = packet.switch(geometry, frame, node)
        assert packet.switch(geometry, frame, hop["segment"][-1]) is None
        found = packet.unwrap(geometry, packet.MixKey(unhex(hop["secret"])), frame)
        seen.append({"arriving_stack": frame[1 : geometry.header_start], **found._asdict()})
        del seen[-1]["payload_key"]  # The payloads pin it.
        frame = getattr(found, "frame", None)
    return seen, found.payload


def sphinx(geometry, key_epoch, hops, tag, message, sender_secret, padding):
    geometry = packet.Geometry(**geometry)
    with drawing(sender_secret, padding):
        frame = packet.wrap(geometry, key_epoch, _route(hops), unhex(tag), unhex(message))
    seen, payload = _travel(geometry, hops, frame)
    assert packet.open_payload(geometry, payload).rstrip(b"\0") == unhex(message)
    return {"frame": frame, "hops": seen}


def reply_block(geometry, key_epoch, hops, tag, message, block_key, sender_secret, padding):
    geometry = packet.Geometry(**geometry)
    with drawing(block_key, sender_secret, padding):
        block, keys = packet.make_reply_block(geometry, key_epoch, _route(hops), unhex(tag))
    frame = packet.use_reply_block(geometry, block, unhex(message))
    seen, payload = _travel(geometry, hops, frame)
    assert packet.open_reply(geometry, keys, payload).rstrip(b"\0") == unhex(message)
    return {"block": block, "reply_keys": keys, "frame": frame, "hops": seen}


def _vouching(geometry, mixes):
    secrets = {mix["node"]: unhex(mix["link_secret"]) for mix in mixes}
    roster = SimpleNamespace(link_keys={n: StaticKey(each).public for n, each in secrets.items()})
    own = SimpleNamespace(link=secrets.get)
    return Vouching(
        SimpleNamespace(geometry=geometry, static_key=StaticKey, secrets=own, roster=roster)
    )


def retrace(
    geometry, key_epoch, round_number, home, hops, message, sender_secret, padding, writer, answer
):
    geometry, nodes = packet.Geometry(**geometry), [hop["node"] for hop in hops]
    route = [
        packet.Hop(
            [named], packet.public_key(unhex(hop["secret"])), Timetable.name_of(round_number)
        )
        for named, hop in zip([nodes[0], home, *nodes[2:]], hops, strict=True)
    ]
    tag = Tag(Purpose.FORWARD, nodes[-2]).pack()
    with drawing(sender_secret, padding):
        blank = packet.make_blank(geometry, key_epoch, route, tag)
    frame, arrivals, ways_back = packet.fill_blank(geometry, blank, unhex(message)), [], []
    before, vouching = [home, *nodes], _vouching(geometry, hops[:-1])
    for at, hop in enumerate(hops[: writer + 1]):
        frame = arriving = packet.restack(geometry, frame, [hop["node"]], 0)
        if 0 < at < len(hops) - 1:
            arriving = vouching.toggle(frame, before[at], hop["node"])
            assert vouching.toggle(arriving, hop["node"], before[at]) == frame
        arrivals.append(arriving)
        found = packet.unwrap(geometry, packet.MixKey(unhex(hop["secret"])), frame)
        ways_back.append(packet.WayBack.of(geometry, frame, found.payload_key))
        frame = getattr(found, "frame", None)
    answers = [ways_back[writer].answer(geometry, [before[writer]], unhex(answer))]
    for at in reversed(range(writer)):
        _, payload = packet.read_answer(geometry, answers[-1])
        answers.append(ways_back[at].pass_back(geometry, [before[at]], payload))
    answer_id, payload = packet.read_answer(geometry, answers[-1])
    assert answer_id == packet.packet_id(geometry, arrivals[0])
    opened = packet.open_answer(geometry, blank.payload_keys, payload)
    assert opened == (writer, unhex(answer).ljust(geometry.message_bytes, b"\0"))
    return {"packets": arrivals, "payload_keys": blank.payload_keys, "answers": answers}


def _version_of(kind):
    return max(get_args(get_type_hints(kind)["version"]))


def envelope(sender_secret, recipient_secret, letter, nonce, ephemeral_secret):
    binary = {field: unhex(letter[field]) for field in ("id", "mailbox", "data")}
    letter = Letter(version=_version_of(Letter), **letter | binary)
    recipient = PrivateKey(unhex(recipient_secret))
    key = bytes(recipient.public_key)
    with drawing(nonce):
        ours = seal(letter, unhex(sender_secret), UserAddress(0, b"", key))
    inside = SealedBox(recipient).decrypt(ours)
    # libsodium draws a sealed box's key itself, so this one is put together from a known key.
    ephemeral = PrivateKey(unhex(ephemeral_secret))
    prefix = bytes(ephemeral.public_key)
    outer_nonce = blake2b(prefix + key, digest_size=Box.NONCE_SIZE).digest()
    sealed = prefix + Box(ephemeral, recipient.public_key).encrypt(inside, outer_nonce).ciphertext
    sender, opened = unseal(sealed, unhex(recipient_secret))
    assert opened == letter
    return {"sender_key": sender.key, "letter": pack(letter), "inside": inside, "sealed": sealed}


def _roster(signing_key, nodes):
    return Roster(
        signing_key=signing_key,
        operator_key=b"",
        members=[],
        satellites=[],
        link_keys=[b""] * nodes,
    )


def address(seed, provider, network_key, closes_s):
    secrets, roster = Secrets(unhex(seed)), _roster(unhex(network_key), provider + 1)
    own = UserAddress.of(secrets, provider)
    if closes_s:
        own = own._replace(mailbox=pseudonymous_mailbox(secrets.token, closes_s))
    assert UserAddress.parse(own.text(roster), roster) == own
    return {
        "opens_mailbox": secrets.token if closes_s else secrets.control_key,
        "sealing_secret": secrets.sealing,
        "sealing_key": own.key,
        "mailbox": own.mailbox,
        "address": own.text(roster),
    }


def document(signing_seeds, signers, fields):
    """Each node's key is signed with the first seed, which also names the network."""
    keys = [SigningKey(unhex(seed)) for seed in signing_seeds]
    members = [
        Member("directory", "", "", 0, b"", signing_key=bytes(key.verify_key), authority=number)
        for number, key in enumerate(keys)
    ]
    roster = msgspec.structs.replace(_roster(members[0].signing_key, 0), members=members)
    key_epoch = fields["key_epoch"]
    binary = {
        "lot": cast_lot(DRAW_SECRET, roster, key_epoch),
        "keys": [
            sign_key(keys[0], roster, node, key_epoch, unhex(key), generation=1_700_000_000)
            for node, key in zip(fields["nodes"], fields["keys"], strict=True)
        ],
        "commitment": [[*map(unhex, shard)] for shard in fields["commitment"]],
        "links": unhex(fields.get("links", "")),
    }
    plain = Document(version=_version_of(Document), **fields | binary)
    signed = plain.with_signatures(
        {n: sign_digest(keys[n], roster, plain.digest()) for n in signers}
    )
    certified = verify_document(signed, roster)
    assert certified.document == plain
    return {
        "verify_keys": [member.signing_key for member in members],
        "draw_key": draw_key_of(DRAW_SECRET),
        "lot": plain.lot,
        "ranking_of_12": ranking(plain.lot, 12),
        "signed": signed,
        "stamp_for_node_49": stamp(certified, 49),
    }


FORMATS = {
    "link": (link, PACKET_VERSION),
    "sphinx": (sphinx, PACKET_VERSION),
    "reply_block": (reply_block, PACKET_VERSION),
    "retrace": (retrace, PACKET_VERSION),
    "stream": (stream, calls.VERSION),
    "envelope": (envelope, _version_of(Letter)),
    "address": (address, int(UserAddress(0, b"", b"").text(_roster(b"", 1))[2])),
    "document": (document, _version_of(Document)),
}


def read(name):
    return json.loads((VECTORS / f"{name}.json").read_text())


def compute(name, inputs):
    return json.loads(json.dumps(FORMATS[name][0](**inputs), default=bytes.hex))


def rewrite(name):
    vectors, version = read(name), FORMATS[name][1]
    for case in vectors["cases"]:
        expected = compute(name, case["inputs"])
        if case.get("expected", expected) != expected and version <= vectors["version"]:
            sys.exit(f"the format of {name} has changed: raise its version from {version} first")
        case["expected"] = expected
    text = msgspec.json.format(json.dumps(vectors | {"version": version}), indent=1)
    (VECTORS / f"{name}.json").write_text(text + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        if name not in FORMATS:
            sys.exit(f"there is no format {name!r}; try {', '.join(FORMATS)}")
        rewrite(name)
