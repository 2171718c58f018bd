"""The scheme's constants, which are part of the wire format: see docs/specification/pir.md."""

from functools import cache

from orbitmix.pir._bfv import DEGREE, SEED_BYTES, Bfv, polynomial_bytes

# 102 bits in all, where 128-bit security allows 109. Ciphertexts use the first two, so a table
# in NTT form fits 32-bit words; the third is larger, which makes key switching nearly noiseless.
PRIMES = (4_294_729_729, 4_294_828_033, 274_877_816_833)
RESIDUES = 2
MODULUS = PRIMES[0] * PRIMES[1]

PLAIN_BITS = 20
PLAINTEXT_BYTES = DEGREE * PLAIN_BITS // 8
# The first prime above 2**20 that is 1 mod 128, so that a plaintext splits into 64 batch lanes.
PLAIN_MODULUS = 1_049_089

# One query ciphertext expands into this many, by one automorphism X -> X**element a level.
LEVELS = 6
OUTPUTS = 1 << LEVELS
GALOIS_ELEMENTS = tuple((DEGREE >> level) + 1 for level in range(LEVELS))

# To choose between two columns, the server drops the second prime and cuts the rest in two.
DIGITS = 2
DIGIT_BITS = 16

# What is kept of each coefficient in a reply's two polynomials.
REPLY_BITS = (24, 31)

REPLY_CIPHERTEXT_BYTES = sum(REPLY_BITS) * DEGREE // 8
KEY_CIPHERTEXT_BYTES = polynomial_bytes(PRIMES) + SEED_BYTES
# A key for each level and one for the secret's square, each of one encryption a residue.
KEY_BYTES = (LEVELS + 1) * RESIDUES * KEY_CIPHERTEXT_BYTES


@cache
def bfv() -> Bfv:
    return Bfv(PRIMES, PLAIN_MODULUS)
