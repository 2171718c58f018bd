"""Small scenarios, and traces written out by hand."""

import numpy as np

from orbitmix.lab.model import Kind, Trace, Traffic, World, load_sky, make_scenario, run, simulate
from orbitmix.settings import parse_assignments

SMALL = ["constellation.source=iridium", "lab.providers=8", "lab.seconds=40", "traffic.rate=10"]


def scenario(*assignments):
    return make_scenario(parse_assignments([*SMALL, *assignments]))


def figures(*assignments, number=0):
    chosen = scenario(*assignments)
    return run(load_sky(chosen.settings), chosen, number)


def outcome(*assignments):
    chosen = scenario(*assignments)
    return simulate(World.of(load_sky(chosen.settings), chosen, 0), chosen, 0)


def trace_of(*packets):
    """Each packet is (source, (mix, in_s, out_s), ..., destination)."""
    stops = np.array([[p[0], *(visit[0] for visit in p[1:-1]), p[-1]] for p in packets])
    in_s = np.array([[np.nan, *(visit[1] for visit in p[1:-1]), 999] for p in packets], float)
    out_s = np.array([[0, *(visit[2] for visit in p[1:-1]), np.nan] for p in packets], float)
    traffic = Traffic.of(Kind.DROP, out_s[:, 0].copy(), stops[:, 0], stops[:, -1])
    stop_at = np.tile(np.arange(stops.shape[1]), (len(stops), 1))
    return Trace(traffic, stops, stop_at, in_s, out_s, np.zeros(len(stops), int))
