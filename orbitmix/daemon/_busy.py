"""A busy process gives up a second at its start, and some precision, to spend less on a packet.

The settings decide this and not the load, which would let messages show in the timing.
"""

import ctypes
import sys
from collections.abc import Sequence

import nacl._sodium
import nacl.bindings  # Starts libsodium.

from orbitmix.settings import Config
from orbitmix.transport import TICK_S

_BUSY_PACKETS_PER_S = 100
_BUSY_TURN_S = 0.01  # No longer: what is built ahead must leave in a later turn.


def can_compile() -> bool:
    """The kernels need Linux's system calls, and libsodium's AES, which needs the processor's."""
    sodium = ctypes.CDLL(nacl._sodium.__file__) if sys.platform == "linux" else None
    has_aes = getattr(sodium, "crypto_aead_aes256gcm_is_available", None)
    return bool(has_aes and has_aes())


def compiles(configs: Sequence[Config]) -> bool:
    """A fast path would hide its packets from a trace."""
    config = configs[0]
    wanted = config.own.role != "client" and not config.settings.testbed.trace
    return wanted and _is_busy(configs) and can_compile()


def turn_s(configs: Sequence[Config]) -> float:
    """Resends need every tick, and so does a mixnode with no fast path."""
    config = configs[0]
    relaxed = compiles(configs) if config.own.role == "mixnode" else _is_busy(configs)
    return _BUSY_TURN_S if relaxed and config.settings.links.are_perfect else TICK_S


def _is_busy(configs: Sequence[Config]) -> bool:
    if configs[0].own.role not in ("mixnode", "provider", "client"):
        return False
    if (busy := configs[0].settings.testbed.busy) is not None:
        return busy
    return sum(map(_packets_per_s, configs)) >= _BUSY_PACKETS_PER_S


def _packets_per_s(config: Config) -> float:
    settings, roster = config.settings, config.roster
    if config.own.role == "mixnode":  # Its share of all.
        share = config.node_count / len(roster.satellites)
        return share * len(roster.provider_nodes) * settings.traffic.rate
    return settings.client.exchange_rate if config.own.role == "client" else settings.traffic.rate
