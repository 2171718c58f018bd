"""Constellations, from real element sets or published parameters, and their links over time."""

from orbitmix.errors import InputError, OrbitmixError

from ._constellation import Constellation
from ._elements import Skipped
from ._graph import GraphSummary, round_trip_s, shortest_path, summarise
from ._layout import Shell, find_shells
from ._load import load, source_file
from ._site_list import read_sites
from ._sites import Site, parse_site, random_sites
from ._snapshot import Snapshot
from ._times import format_time, parse_time
from ._topology import Topology
from ._walker import PRESETS

__all__ = [
    "PRESETS",
    "Constellation",
    "GraphSummary",
    "InputError",
    "OrbitmixError",
    "Shell",
    "Site",
    "Skipped",
    "Snapshot",
    "Topology",
    "find_shells",
    "format_time",
    "load",
    "parse_site",
    "parse_time",
    "random_sites",
    "read_sites",
    "round_trip_s",
    "shortest_path",
    "source_file",
    "summarise",
]
