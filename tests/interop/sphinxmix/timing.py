"""Times our packet operations beside sphinxmix's, and prints microseconds for each as JSON.

sphinxmix runs on X25519 with its own primitives, at our header and payload sizes.
"""

import json
import os

from nacl.bindings import crypto_scalarmult
from sphinxmix.SphinxClient import Nenc, create_forward_message
from sphinxmix.SphinxNode import sphinx_process
from sphinxmix.SphinxParams import SphinxParams
from sphinxmix.SphinxParamsC25519 import Group_C25519

from benchmarks.stopwatch import best_times_s
from orbitmix import noise, packet

LINKS_PER_SEGMENT = 8
NOW_S = 1e9
LINK_HEADER = bytes(4)


class X25519Params(SphinxParams):
    def hb(self, key):
        """A 32-byte blinding factor: with the stock 16 bytes no packet survives."""
        return self.aes_ctr(key, bytes(32), iv=b"hb" * 8)


def main():
    geometry = packet.Geometry()
    secrets = [packet.new_secret() for _ in range(geometry.mixes + 1)]
    keys = [packet.public_key(secret) for secret in secrets]
    hops = [packet.Hop(range(LINKS_PER_SEGMENT), key, 0.2) for key in keys]
    tag, message = bytes(packet.TAG_BYTES), os.urandom(geometry.message_bytes - 64)
    frame = packet.wrap(geometry, 0, hops, tag, message)
    mix_key = packet.MixKey(secrets[0])
    initiator, responder = map(noise.StaticKey, secrets[:2])
    greeting = noise.Greeting(initiator, responder.public, b"")
    far, welcome = noise.Greeted(responder, greeting.hello, b"").answer(NOW_S)
    near, _ = greeting.finish(welcome, NOW_S)
    datagram = near.seal(LINK_HEADER, frame)

    params = X25519Params(Group_C25519(), 32 + geometry.beta_bytes, geometry.payload_bytes)
    names = [Nenc(node) for node in range(len(keys))]
    theirs = create_forward_message(params, names, keys, b"bob", message)

    times_s = best_times_s(
        {
            "x25519": lambda: crypto_scalarmult(secrets[0], keys[1]),
            "sphinx_wrap": lambda: packet.wrap(geometry, 0, hops, tag, message),
            "sphinxmix_wrap": lambda: create_forward_message(params, names, keys, b"bob", message),
            "sphinx_unwrap": lambda: packet.unwrap(geometry, mix_key, frame),
            "sphinxmix_unwrap": lambda: sphinx_process(params, secrets[0], *theirs),
            "label_switch": lambda: packet.switch(geometry, frame, 0),
            "link_seal": lambda: near.seal(LINK_HEADER, frame),
            "link_open": lambda: far.inward.open(datagram, len(LINK_HEADER)),
        }
    )
    print(json.dumps({f"{name}_us": time_s * 1e6 for name, time_s in times_s.items()}))


if __name__ == "__main__":
    main()
