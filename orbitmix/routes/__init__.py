"""From links to an epoch's route trees, and from trees to a packet's path."""

from ._delays import allowed_delays
from ._epoch import EpochPlan, mean_delays_s, mix_count, plan_epoch, planning_window_s
from ._graph import betweenness, build_trees, largest_component, lasting, link_keys
from ._paths import PATH_DRAWS, Path, PathChooser
from ._trees import Routes, Tree, pack_tree, tree_bytes, unpack_tree
