"""A map of the world with satellites on it. Nothing is downloaded."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

    from orbitmix.orbits import Snapshot

COASTLINES_FILE = Path(__file__).with_name("coastlines.json")  # Credits: coastlines.LICENSE.
_CROWD = 650  # With more satellites than this, dots and lines shrink.


def coastlines() -> list[NDArray[np.float64]]:
    """Lines of (longitude, latitude) in degrees, good to half a degree."""
    return [np.array(line) for line in json.loads(COASTLINES_FILE.read_bytes())]


def draw_world(axes: "Axes") -> None:
    """Coastlines on axes of longitude and latitude."""
    from matplotlib.collections import LineCollection

    axes.add_collection(LineCollection(coastlines(), colors="0.4", linewidths=0.6, zorder=2))
    axes.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal")
    axes.set(xticks=range(-180, 181, 60), xlabel="longitude (°)")
    axes.set(yticks=range(-90, 91, 30), ylabel="latitude (°)")


def draw_satellites(
    axes: "Axes", snapshot: "Snapshot", betweenness: NDArray[np.floating[Any]]
) -> "PathCollection":
    """The world, the links between satellites, and a dot for each sized by its betweenness.

    Returns the dots, for a colour bar.
    """
    from matplotlib.collections import LineCollection

    draw_world(axes)
    scale = min(1.0, (_CROWD / snapshot.satellites) ** 0.5)
    links = LineCollection(_link_segments(snapshot), colors="#a9c6e0", linewidths=0.5 * scale)
    links.set_zorder(1)
    axes.add_collection(links)
    order = np.argsort(betweenness)  # The most central on top.
    highest = betweenness.max() or 1.0
    return axes.scatter(
        snapshot.lon_deg[order],
        snapshot.lat_deg[order],
        s=scale * (5 + 75 * betweenness[order] / highest),
        c=betweenness[order],
        cmap="viridis",
        vmin=0,
        vmax=highest,
        linewidths=0,
        zorder=3,
    )


def _link_segments(snapshot: "Snapshot") -> list[NDArray[np.float64]]:
    """A link over the date line is drawn twice, leaving the map once on each side."""
    pairs = snapshot.pairs[snapshot.pairs[:, 1] < snapshot.satellites]
    segments = np.column_stack([snapshot.lon_deg, snapshot.lat_deg])[pairs]
    jump_deg = 360 * np.round((segments[:, 1, 0] - segments[:, 0, 0]) / 360)
    segments[:, 1, 0] -= jump_deg
    copies = segments[jump_deg != 0]
    copies[:, :, 0] += jump_deg[jump_deg != 0, None]
    return [*segments, *copies]
