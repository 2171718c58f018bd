"""The daemons' compiled code."""

import platform
import sys

import nacl._sodium
import nacl.bindings  # Starts libsodium.


def why_unavailable() -> str | None:
    """Why this machine cannot run the fast path, or None if it can."""
    if sys.platform != "linux" or sys.maxsize < 2**32:
        return "it needs 64-bit Linux"
    if nacl._sodium.lib.crypto_aead_aes256gcm_is_available():
        return None
    if platform.machine() == "x86_64":
        return "this processor has no AES instructions"
    return f"PyNaCl's libsodium has no AES-GCM on {platform.machine()}"
