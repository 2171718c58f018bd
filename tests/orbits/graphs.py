"""Snapshots as NetworkX sees them."""

import networkx as nx


def links(snapshot):
    return set(map(tuple, snapshot.pairs.tolist()))


def lasting_links(topology, time_s, length_s=85):
    return set.intersection(*(links(topology.at(time_s + length_s * i / 3)) for i in range(4)))


def largest_component(pairs):
    return max(nx.connected_components(nx.Graph(list(pairs))), key=len)
