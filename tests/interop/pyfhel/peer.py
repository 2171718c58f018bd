"""A client for the paper's scenario 3, on Pyfhel. It shares no code with orbitmix.

On the wire a ciphertext is its two polynomials, each as its residues in turn, packed at their
primes' widths with the least significant bit first.
"""

import json
import sys
from importlib.metadata import version

import numpy as np
from Pyfhel import PyCtxt, Pyfhel

DEGREE = 4096
RESIDUES = 2
BITS = 36
# SEAL's uncompressed form ends with the coefficients, as 64-bit words.
COEFFICIENT_BYTES = 2 * RESIDUES * DEGREE * 8


def to_wire(ciphertext):
    words = np.frombuffer(ciphertext.to_bytes(compr_mode="none")[-COEFFICIENT_BYTES:], np.uint8)
    bits = np.unpackbits(words.reshape(-1, 8), axis=1, count=BITS, bitorder="little")
    return np.packbits(bits, bitorder="little").tobytes()


def from_wire(he, data):
    bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").reshape(-1, BITS)
    words = np.packbits(np.pad(bits, [(0, 0), (0, 64 - BITS)]), bitorder="little")
    head = he.encryptInt(np.zeros(1, np.int64)).to_bytes(compr_mode="none")[:-COEFFICIENT_BYTES]
    return PyCtxt(pyfhel=he, bytestring=head + words.tobytes(), scheme="bfv")


def say(value):
    print(json.dumps(value), flush=True)


def main():
    requests = map(json.loads, sys.stdin)
    table = next(requests)
    he = Pyfhel()
    he.contextGen(scheme="bfv", n=DEGREE, t=table["plain_modulus"], qi=table["primes"], sec=128)
    he.keyGen()
    say(version("Pyfhel"))
    for route in requests:
        one_hot = np.zeros((-(-table["routes"] // DEGREE), DEGREE), np.int64)
        one_hot.flat[route] = 1
        say([to_wire(he.encryptInt(slots)).hex() for slots in one_hot])
        hops = [he.decryptInt(from_wire(he, bytes.fromhex(hop))) for hop in next(requests)]
        say([int(slots[route % DEGREE]) for slots in hops])


if __name__ == "__main__":
    main()
