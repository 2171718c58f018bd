"""The side that holds the secret. Keys, encryption and decryption are all SEAL's."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from orbitmix.errors import PeerError
from orbitmix.pir._batch import LANES, BatchLayout, from_lanes, to_lanes
from orbitmix.pir._bfv import DEGREE, Polynomials, seal
from orbitmix.pir._bits import pack
from orbitmix.pir._layout import BaseLayout, Layout, ceil_div
from orbitmix.pir._query import spacing, write_query
from orbitmix.pir._reply import read_reply
from orbitmix.pir.parameters import (
    DIGIT_BITS,
    DIGITS,
    GALOIS_ELEMENTS,
    LEVELS,
    MODULUS,
    OUTPUTS,
    PLAIN_BITS,
    PLAIN_MODULUS,
    PRIMES,
    RESIDUES,
    bfv,
)

_PRIMES = np.array(PRIMES[:RESIDUES], np.uint64)[:, None]
_HALVINGS = np.array(
    [[pow(2, -times, prime) for times in range(LEVELS + 1)] for prime in PRIMES[:RESIDUES]],
    np.uint64,
)


def _scaled(plaintext: Polynomials) -> Polynomials:
    """A plaintext as BFV encrypts it: times q / t, rounded."""
    whole, rest = divmod(MODULUS, PLAIN_MODULUS)
    return plaintext * whole + (plaintext * rest + PLAIN_MODULUS // 2) // PLAIN_MODULUS


def _undo_expansion(outputs: int) -> Polynomials:
    """By prime and output: a factor that cancels the doubling at each level on the way there."""
    width = OUTPUTS // spacing(outputs)
    # Only the last level passes some by: those whose other half would not be an output.
    passed_by = np.arange(width) % max(1, width // 2) + width // 2 >= outputs
    return _HALVINGS[:, LEVELS - passed_by]


class Client:
    """A fresh secret key, which never leaves SEAL's memory. Any thread may use it."""

    def __init__(self) -> None:
        sealapi, context = seal(), bfv().context
        generator = sealapi.KeyGenerator(context)
        self._encryptor = sealapi.Encryptor(context, generator.secret_key())
        self._decryptor = sealapi.Decryptor(context, generator.secret_key())
        self.public_keys = b"".join(
            bfv().to_wire(first) + seed
            for key in self._switching_keys(generator)
            for first, seed in bfv().seeded_keys(key)
        )
        """What a server needs to answer this client, in any layout: `KEY_BYTES` bytes."""

    @staticmethod
    def _switching_keys(generator: Any) -> Iterator[Any]:
        # One call a key: each holds the GIL for a few milliseconds.
        for element in GALOIS_ELEMENTS:
            yield generator.create_galois_keys([element])
        yield generator.create_relin_keys()

    def query(self, layout: Layout, block: int) -> bytes:
        column, row = layout.place(block)
        message = np.zeros((1, DEGREE), np.uint64)
        message[0, row] = 1
        message = _scaled(message)
        for bit in range(layout.shape.column_bits):
            for digit in range(DIGITS):
                weight = PRIMES[1] << digit * DIGIT_BITS
                message[0, layout.shape.rows + bit * DIGITS + digit] = (column >> bit & 1) * weight
        return self._encrypt(layout, message)

    def decode(self, layout: Layout, block: int, reply: bytes) -> bytes:
        """The block in `reply`. Only a commitment can tell whether the server was honest."""
        layout.check_block(block)
        return pack(self._decrypt(layout, reply), PLAIN_BITS)[: layout.block_bytes]

    def query_batch(self, layout: BatchLayout, blocks: Sequence[int]) -> bytes:
        """One query for all of `blocks`. It does not show how many they are."""
        lanes = np.zeros((ceil_div(layout.shape.rows, OUTPUTS), LANES, OUTPUTS), np.uint64)
        for row, lane in layout.places(blocks).values():
            lanes[row // OUTPUTS, lane, row % OUTPUTS] = 1
        return self._encrypt(layout, _scaled(from_lanes(lanes)))

    def decode_batch(self, layout: BatchLayout, blocks: Sequence[int], reply: bytes) -> list[bytes]:
        places = layout.places(blocks)
        lanes = to_lanes(self._decrypt(layout, reply))
        return [
            pack(lanes[:, places[block][1]], PLAIN_BITS)[: layout.block_bytes] for block in blocks
        ]

    def noise_budget_bits(self, layout: BaseLayout, reply: bytes) -> int:
        """How many times the largest noise in `reply` could double before it did harm."""
        budgets = map(self._decryptor.invariant_noise_budget, self._ciphertexts(layout, reply))
        return int(min(budgets))

    def _encrypt(self, layout: BaseLayout, messages: Polynomials) -> bytes:
        """Adds each message, scaled already, to a fresh encryption of zero.

        Coefficient i of a message ends up in output i mod 64 of the server's expansion.
        """
        query = []
        for message, outputs in zip(messages, layout.shape.outputs_by_ciphertext, strict=True):
            first, seed = bfv().seeded(self._encryptor.encrypt_zero_symmetric())
            factors = _undo_expansion(outputs)
            used = message.reshape(LANES, OUTPUTS)[:, : factors.shape[1]].reshape(-1)
            added = first[:, :: spacing(outputs)] + used % _PRIMES * np.tile(factors, LANES)
            query.append(write_query(added % _PRIMES, seed))
        return b"".join(query)

    @staticmethod
    def _ciphertexts(layout: BaseLayout, reply: bytes) -> Iterator[Any]:
        if len(reply) != layout.reply_bytes:
            raise PeerError("bad_reply")
        return map(bfv().ciphertext, read_reply(reply))

    def _decrypt(self, layout: BaseLayout, reply: bytes) -> Polynomials:
        planes = []
        for ciphertext in self._ciphertexts(layout, reply):
            plaintext = seal().Plaintext()
            self._decryptor.decrypt(ciphertext, plaintext)
            planes.append(bfv().coefficients(plaintext))
        return np.stack(planes)
