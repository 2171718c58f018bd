"""A busy process gives up a second at its start, and some precision, to spend less on a packet.

The settings decide this and not the load, which would let messages show in the timing.
"""

from collections.abc import Sequence

from orbitmix.compiled import why_unavailable
from orbitmix.settings import Config
from orbitmix.transport import Timing

_BUSY_PACKETS_PER_S = 100
_BUSY_TURN_S = 0.01
_CELL_LEAD_IN_TURNS = 1.6  # A timer can run a turn late, and a datagram leave half a turn early.
_SHARED_LEAD_S = 0.15  # A daemon may have to wait for all the others in its process.
_BUSY_STOCK_S = 8.0  # It rides out a slow spell, but more is wasted when the routes change.
_STOCK_IN_EPOCHS = 0.25  # The next epoch's routes are known no sooner.


def timing_for(configs: Sequence[Config]) -> Timing:
    """For the process that runs these daemons."""
    role, settings, usual = configs[0].own.role, configs[0].settings, Timing()
    shared = len(configs) > 1
    packet_lead_s = _SHARED_LEAD_S if shared else usual.packet_lead_s
    if not _is_busy(configs):
        return Timing(packet_lead_s=packet_lead_s)
    compiled = role != "client" and not why_interpreted(configs)
    # Resends need every tick. So does switching, which only a lone fast path does between turns.
    switches_in_turns = role == "mixnode" and (shared or not compiled)
    turn_s = _BUSY_TURN_S if settings.links.are_perfect and not switches_in_turns else usual.turn_s
    return Timing(
        turn_s=turn_s,
        packet_lead_s=packet_lead_s,
        cell_lead_s=max(usual.cell_lead_s, _CELL_LEAD_IN_TURNS * turn_s),
        precompute_s=max(
            usual.precompute_s, min(_BUSY_STOCK_S, _STOCK_IN_EPOCHS * settings.routing.epoch_s)
        ),
        compiled=compiled,
    )


def why_interpreted(configs: Sequence[Config]) -> str | None:
    """What keeps a process that would gain by compiled code from using it, if anything does."""
    if configs[0].own.role == "client" or not _is_busy(configs):
        return None
    if configs[0].settings.testbed.trace:
        return "testbed.trace is on, and a fast path would hide its packets from the trace"
    return why_unavailable()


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
