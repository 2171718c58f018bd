"""From links to an epoch's route trees, and from trees to a packet's path."""

from ._arrays import RouteArrays
from ._delays import Satellites, allowed_delays, mean_delays_s
from ._epoch import SPARE_MIXES, EpochPlan, mix_count, plan_epoch, planning_window_s
from ._graph import betweenness, build_trees, largest_component, lasting, link_keys
from ._own import PathRequest
from ._paths import Path, PathChooser
from ._search import PathSearch
from ._steps import NOBODY, WAYPOINT, PathBuffer, Rule, derive_tree
from ._strategies import RANDOM_WAYPOINTS, choose_path, finish_back, start_back
from ._trees import (
    NO_WAY,
    Routes,
    Tree,
    count_hops,
    pack_links,
    pack_tree,
    segment_between,
    tree_bytes,
    unpack_links,
    unpack_tree,
)
