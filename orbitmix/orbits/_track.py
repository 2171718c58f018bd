"""Where a ship or an aircraft is, between the points of its track."""

from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ._earth import RADIUS_KM, Floats, dot, norm, surface
from ._times import UNIX_FROM_S


class Point(NamedTuple):
    time_s: float
    lat_deg: float
    lon_deg: float
    height_m: float


@dataclass(frozen=True)
class Track:
    """Points in order of time. It waits at the first until it leaves, and stays at the last."""

    points: tuple[Point, ...]

    def offset_s(self, start_s: float) -> float:
        """What makes its times Unix times, since they may count from the starting time."""
        return start_s if self.points[0].time_s < UNIX_FROM_S else 0.0

    def at(self, time_s: float, start_s: float) -> Point:
        """Along great circles, so that the date line and the poles are no special case."""
        own_s = time_s - self.offset_s(start_s)
        passed = bisect_right(self.points, own_s, key=lambda point: point.time_s)
        if passed in (0, len(self.points)):
            return self.points[-1 if passed else 0]
        before, after = leg = self.points[passed - 1 : passed + 1]
        share = (own_s - before.time_s) / (after.time_s - before.time_s)
        ends = _directions(leg)
        # sinc is sin(πx)/πx, so these are the usual weights, and hold for a leg of no length too.
        shares = np.array([1 - share, share])
        x, y, z = shares * np.sinc(shares * _angles(ends)[0] / np.pi) @ ends
        lat_deg, lon_deg = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).tolist()
        return Point(
            own_s, lat_deg, lon_deg, (1 - share) * before.height_m + share * after.height_m
        )

    def legs_km(self) -> Floats:
        return RADIUS_KM * _angles(_directions(self.points))


def _directions(points: tuple[Point, ...]) -> Floats:
    _, lat_deg, lon_deg, _ = np.array(points).T
    return surface(lat_deg, lon_deg)[1]


def _angles(directions: Floats) -> Floats:
    """From each to the next, in radians."""
    a, b = directions[:-1], directions[1:]
    return np.arctan2(norm(np.cross(a, b).astype(float)), dot(a, b))
