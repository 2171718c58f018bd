"""How well each design hides a pair, and what rounds cost, with every provider really sending.

These are the daemons' own cores among 50 providers on OneWeb, at each design's default settings and
1.5% link loss. The adversary is the recipient's provider, the observer and a tenth of the mixes.
A simulated second takes about four of the processor's.
"""

import math
from typing import NamedTuple

from benchmarks.live import oneweb
from orbitmix.lab.experiments import Naming, conversing, name_senders, residual_loss
from orbitmix.settings import DESIGNS, Settings, make_settings
from orbitmix.simulation import Summary
from orbitmix.simulation.journeys import Journeys

PROVIDERS = 50
LONG_BYTES = 1_000_000
_LENGTHS = 1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000
_PAPER_S, _PAPER_GAP_S = 20, 1.0
_POISSON_S = 15
_LOSS = 0.015
_FEWER_PROVIDERS, _OUTAGES_S = 10, 65
_SHORT_MESSAGES_S = 100
_SELDOM_S = 12.5  # So that messages seldom share a wait.
_LONGEST_S = 600


class Run(NamedTuple):
    journeys: Journeys
    summary: Summary

    def a_second(self, *counters: str) -> float:
        return sum(self.summary.counters[name] for name in counters) / self.summary.seconds


def figures(loose_s: float) -> dict[str, float]:
    """`loose_s` is what the long message takes with `traffic.strict = false`."""
    rounds, long_s = in_rounds()
    return (
        of_rounds(rounds)
        | {"strict_throughput_ratio": loose_s / long_s, "strict_bytes_per_s": LONG_BYTES / long_s}
        | of_paper(with_poisson_mixing("paper", _PAPER_S, _PAPER_GAP_S))
        | of_poisson(with_poisson_mixing("poisson", _POISSON_S, _SELDOM_S))
        | in_outages(0.1)
        | in_outages(1)
    )


def of_rounds(run: Run) -> dict[str, float]:
    naming, all_corrupt = (
        name_senders(run.journeys, _settings("rounds"), lengths, share)
        for lengths, share in ((_LENGTHS, 0.1), ((1,), 1.0))
    )
    longest, loss = max(naming.areas), residual_loss(run.journeys)
    return {
        "chunks_until_linked": _linked_or_longest(naming),
        f"area_after_{longest}_chunks": naming.areas[longest],
        "packets_that_stood_out": loss.packets,
        "packets_watched": loss.out_of,
        "chunks_until_linked_bound_95": loss.chunks_at_least,
        "known_packet_named": naming.named,
        "known_packet_named_all_corrupt": all_corrupt.named,
        "strict_short_message_s": run.summary.median_wait_s or math.nan,
    } | _crossings("rounds", run)


def of_paper(run: Run) -> dict[str, float]:
    naming = name_senders(run.journeys, _settings("paper"), _LENGTHS)
    return {
        "chunks_until_linked_paper": naming.chunks_until_linked,
        "known_packet_named_paper": naming.named,
    }


def of_poisson(run: Run) -> dict[str, float]:
    naming = name_senders(run.journeys, _settings("poisson"), ())
    return {"known_packet_named_poisson": naming.named} | _crossings("poisson", run)


def in_outages(outage_s: float) -> dict[str, float]:
    """Rounds among fewer providers, on links that lose as much, but in bursts."""
    settings = _settings("rounds", {"outage_share": _LOSS, "outage_s": outage_s})
    with conversing(settings, _FEWER_PROVIDERS, 0, _SELDOM_S) as simulation:
        simulation.run(_OUTAGES_S)
        naming = name_senders(simulation.journeys(), settings, _LENGTHS)
        lost = simulation.summary().loop_loss or 0.0
    return {
        f"chunks_until_linked_in_outages_of_{outage_s:g}_s": _linked_or_longest(naming),
        f"round_trips_lost_in_outages_of_{outage_s:g}_s": lost,
    }


def in_rounds() -> tuple[Run, float]:
    """Also gives the seconds from `send` until a long message's last chunk has been collected."""
    given = _settings("rounds"), PROVIDERS, _SHORT_MESSAGES_S, _SELDOM_S
    with conversing(*given, others=("alice", "bob")) as simulation:
        simulation.send("alice", "bob", bytes(LONG_BYTES))
        collected, collected_s = 0, 0.0
        while not simulation.read("bob"):
            if simulation.now_s > _LONGEST_S:
                raise RuntimeError("the long message did not arrive")
            simulation.run(1)
            if (count := simulation.summary().counters.get("chunks_picked_up", 0)) > collected:
                collected, collected_s = count, simulation.now_s
        return Run(simulation.journeys(), simulation.summary()), collected_s


def with_poisson_mixing(design: str, seconds: int, gap_s: float) -> Run:
    with conversing(_settings(design), PROVIDERS, seconds, gap_s) as simulation:
        simulation.run(seconds)
        return Run(simulation.journeys(), simulation.summary())


def _settings(design: str, links: dict[str, float] | None = None) -> Settings:
    network = {"constellation": {"source": oneweb()}, "links": links or {"loss": _LOSS}}
    return make_settings(DESIGNS[design], network)


def _linked_or_longest(naming: Naming) -> float:
    """If no conversation was linked, the longest that was tried: it takes more than that."""
    linked = naming.chunks_until_linked
    return max(naming.areas) if math.isnan(linked) else linked


def _crossings(design: str, run: Run) -> dict[str, float]:
    return {
        f"link_crossings_per_s_{design}": run.a_second("link_sent"),
        f"link_datagrams_per_s_{design}": run.a_second(
            "link_sent", "link_resent", "link_acks_sent"
        ),
    }
