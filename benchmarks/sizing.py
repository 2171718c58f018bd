"""Works out what 10,000 satellites and 1,000 providers need. Nothing that large is run.

The cost of each packet comes from a live testbed. The length of paths, the work of choosing one
and the cost of an epoch's routes are measured at the full size, for one sender.
"""

import statistics
import time
from random import Random

from benchmarks.download import compare
from benchmarks.live import new_testbed
from benchmarks.mix import pairs_per_s
from orbitmix.routes import PathChooser, Routes, pack_tree, plan_epoch, unpack_tree
from orbitmix.settings import Settings, geometry_of
from orbitmix.settings.constellation import topology_of

SHELL, PROVIDERS = "walker:53:10000/100/1@550", 1000
_SAMPLED_PROVIDERS, _PATHS = 50, 2000
_UDP_AND_IP_BYTES = 28


def size_up(live: dict[str, float]) -> dict[str, float]:
    """`live` has the figures of a testbed on OneWeb, as `watch` gives them."""
    settings, links, path_s = _paths()
    routes = compare(SHELL, PROVIDERS)

    # What the daemons do on a beat is charged to the packets, and all of mixing but the
    # multiplications to the crossings, which grow in number. So these err high.
    mix_s = 1 / pairs_per_s()
    cross_s = (live["mixnode_cores"] - live["mixed_per_s"] * mix_s) / live["hops_per_s"]
    send_s = live["provider_cores"] / live["packets_per_s"]

    packets = PROVIDERS * settings.traffic.rate
    epochs = PROVIDERS / settings.routing.epoch_s  # Of all senders together, each second.
    link_bits = 8 * (settings.packet.datagram_bytes + _UDP_AND_IP_BYTES)
    figures = {
        "crossing_us": 1e6 * cross_s,
        "mixing_us": 1e6 * mix_s,
        "sending_us": 1e6 * send_s,
        "path_us": 1e6 * path_s,
        "links_a_packet": links,
        "message_bytes": geometry_of(settings).message_bytes,
        "table_mb": routes["table_bytes"] / 1e6,
        "lookups_an_epoch": routes["pir_requests"],
        "mixnode_cores": packets * (links * cross_s + settings.paths.mixes * mix_s),
        "provider_cores": packets * (send_s + path_s),
        "link_gbps": packets * links * link_bits / 1e9,
    }
    for mode in "pir", "download":
        figures |= {
            f"{mode}_directory_cores": epochs * routes[f"{mode}_epoch_directory_ms"] / 1000,
            f"{mode}_sender_cores": epochs * routes[f"{mode}_epoch_sender_ms"] / 1000,
            f"{mode}_gbps": epochs * 8 * routes[f"{mode}_epoch_bytes"] / 1e9,
        }
    return {f"sizing_{name}": value for name, value in figures.items()}


def _paths() -> tuple[Settings, float, float]:
    """The settings that `init` gives, the mean links on a path, and the CPU time to choose one."""
    with new_testbed(SHELL, [], _SAMPLED_PROVIDERS) as testbed:
        settings, providers = testbed.settings, testbed.roster.provider_nodes
        topology = topology_of(testbed.roster, settings, testbed.folder)
    rng, geometry = Random(0), geometry_of(settings)
    plan = plan_epoch(settings, [topology.at(topology.constellation.start_s)], rng)
    routes = Routes(plan.satellites, plan.mean_delay_s)
    for provider, tree in zip(providers, plan.trees(providers), strict=True):
        routes.add(provider, unpack_tree(pack_tree(tree), plan.satellites))
    chooser = PathChooser(settings.paths, geometry.segment_hops, geometry.route_hops, rng)
    began_s = time.process_time()
    paths = [chooser.choose(routes, providers[0], rng.choice(providers)) for _ in range(_PATHS)]
    took_s = (time.process_time() - began_s) / _PATHS
    return settings, statistics.fmean(len(path.nodes) - 1 for path in paths if path), took_s
