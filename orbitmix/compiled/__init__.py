"""The daemons' compiled code, and the only package that holds raw addresses or calls C.

Numba compiles it where it runs, and keeps the result. Importing the package loads none of that.

`fast_path` and `paths` stand in for `links.LinkFastPath` and `routes.PathSearch` in a busy daemon.
They check every index. Only `_native` takes an array's address, to hand it to libsodium or Linux.
Of the 1.7 cores that the paper's scale needs, the path search saves 0.1 and mixing here 0.2.
Compiling senders' Sphinx too would save only 0.06, since most of its time is X25519.

Tests check that those two agree with the plain Python. The fast path has a half in the core, which
works on arrays, and a half in the shell, which reads and writes sockets.

`pir` is a PIR server's arithmetic. It checks no index, since it takes none from a query, whose
length is checked first.
"""

import platform
import sys
from importlib import import_module

import nacl._sodium
import nacl.bindings  # Starts libsodium.

_MODULES = {"mixnode": "fast_path", "provider": "paths"}


def why_unavailable() -> str | None:
    """Why this machine cannot run a busy daemon's compiled code, or None if it can."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return "it needs 64-bit Linux"
    if nacl._sodium.lib.crypto_aead_aes256gcm_is_available():
        return None
    if platform.machine() == "x86_64":
        return "this processor has no AES instructions"
    return f"PyNaCl's libsodium has no AES-GCM on {platform.machine()}"


def load(role: str) -> None:
    """What a busy daemon will import. It takes a second, or far longer if it has to compile."""
    import_module(f"{__name__}.{_MODULES[role]}")
