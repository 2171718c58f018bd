"""A busy process gives up a second at its start, and some precision, to spend less on a packet.

The settings decide this and not the load, which would let messages show in the timing.
"""

import ctypes
import sys
from collections.abc import Sequence

import nacl._sodium
import nacl.bindings  # Starts libsodium.

from orbitmix.settings import Config
from orbitmix.transport import TICK_S, Scheduler

_BUSY_PACKETS_PER_S = 100
_BUSY_TURN_S = 0.01
_SHARED_LEAD_S = 0.15  # A daemon may have to wait for all the others in its process.
_BUSY_STOCK_S = 8.0
_STOCK_IN_EPOCHS = 0.25  # The next epoch's routes are known no sooner.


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
    """Resends need every tick, and so does a mixnode unless it is alone with a fast path."""
    relaxed = _is_busy(configs) and configs[0].settings.links.are_perfect
    if configs[0].own.role == "mixnode":
        relaxed &= len(configs) == 1 and compiles(configs)
    return _BUSY_TURN_S if relaxed else TICK_S


def allow_for_waits(scheduler: Scheduler, configs: Sequence[Config]) -> None:
    """A timer can run a turn late, and a datagram can leave half a turn early."""
    scheduler.cell_lead_s = max(scheduler.cell_lead_s, 1.6 * turn_s(configs))
    if len(configs) > 1:
        scheduler.lead_s = _SHARED_LEAD_S


def stock_up(scheduler: Scheduler, configs: Sequence[Config]) -> None:
    """A deep stock rides out a slow spell, but more of it is wasted when the routes change."""
    if _is_busy(configs):
        most_s = _STOCK_IN_EPOCHS * configs[0].settings.routing.epoch_s
        scheduler.stock_s = max(scheduler.stock_s, min(_BUSY_STOCK_S, most_s))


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
