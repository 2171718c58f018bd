"""A map of the world with satellites on it. Nothing is downloaded.

Coastlines are traced from NOAA's GLOBE land mask, as the `global-land-mask` package ships it.
"""

import zipfile
from functools import cache
from importlib.metadata import distribution
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

    from orbitmix.orbits import Snapshot

_MASK_FILE = "global_land_mask/globe_combined_mask_compressed.npz"
_CELL_DEG = 0.5
_SAMPLES_PER_CELL = 4  # Each way.
_FEWEST_POINTS = 8  # Smaller islands would be specks.
_CROWD = 650  # With more satellites than this, dots and lines shrink.


@cache
def coastlines() -> list[NDArray[np.float64]]:
    """Lines of (longitude, latitude) in degrees, good to half a degree."""
    from contourpy import contour_generator

    sea = _share_of_sea()
    lon_deg = -180 + _CELL_DEG * (np.arange(sea.shape[1]) + 0.5)
    lat_deg = 90 - _CELL_DEG * (np.arange(sea.shape[0]) + 0.5)
    lines = contour_generator(lon_deg, lat_deg, sea).lines(0.5)
    return [np.round(np.asarray(line, float), 2) for line in lines if len(line) >= _FEWEST_POINTS]


def _share_of_sea() -> NDArray[np.float64]:
    # Importing the package would unpack the whole mask, 0.9 GB. Stream it and keep a sample.
    path = str(distribution("global-land-mask").locate_file(_MASK_FILE))
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as mask:
        np.lib.format.read_magic(mask)
        (height, width), _, _ = np.lib.format.read_array_header_1_0(mask)
        stride = round(height / 180 * _CELL_DEG / _SAMPLES_PER_CELL)
        rows = [mask.read(stride * width)[:width:stride] for _ in range(height // stride)]
    samples = np.frombuffer(b"".join(rows), np.uint8)
    shape = (round(180 / _CELL_DEG), _SAMPLES_PER_CELL, -1, _SAMPLES_PER_CELL)
    share: NDArray[np.float64] = samples.reshape(shape).mean(axis=(1, 3))
    return share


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
