"""The rotating WGS72 ellipsoid, on which SGP4 is defined, and what it hides."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

RADIUS_KM = 6378.135
FLATTENING = 1 / 298.26
MU_KM3_S2 = 398_600.8
LIGHT_KM_S = 299_792.458
DAY_S = 86_400.0
# Below this height the air scatters a laser link, and ends an orbit.
ATMOSPHERE_KM = 80.0

_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
_J2000_S = 946_728_000.0
_SIDEREAL_AT_J2000_DEG = 280.46061837
_SIDEREAL_DEG_PER_DAY = 360.98564736629


def earth_fixed(inertial_km: Floats, time_s: float) -> Floats:
    """Turns SGP4's TEME positions by Greenwich mean sidereal time, taking UT1 as UTC."""
    days = (time_s - _J2000_S) / DAY_S
    angle = math.radians((_SIDEREAL_AT_J2000_DEG + _SIDEREAL_DEG_PER_DAY * days) % 360)
    cos, sin = math.cos(angle), math.sin(angle)
    x, y, z = inertial_km.T
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, z])


def surface(lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
    """The positions in km of places on the ellipsoid, and the unit vectors to their zeniths."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    zenith = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    normal_km = RADIUS_KM / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    return normal_km[:, None] * zenith * [1, 1, 1 - _ECCENTRICITY_SQUARED], zenith


def pyephem_latitude_deg(lat_deg: Floats) -> Floats:
    """Where PyEphem, and so Hypatia, puts a site: up to 36 m nearer the pole than it was given."""
    return np.degrees(np.arctan(np.tan(np.radians(lat_deg)) / (1 - FLATTENING**2)))


def lat_lon_deg(positions_km: Floats) -> tuple[Floats, Floats]:
    """Geodetic latitude and longitude beneath each position, by one step of Bowring's method."""
    x, y, z = positions_km.T
    from_axis = np.hypot(x, y)
    reduced = np.arctan2(z, (1 - FLATTENING) * from_axis)
    bulge_km = _ECCENTRICITY_SQUARED * RADIUS_KM
    lat = np.arctan2(
        z + bulge_km / (1 - FLATTENING) * np.sin(reduced) ** 3,
        from_axis - bulge_km * np.cos(reduced) ** 3,
    )
    return np.degrees(lat), np.degrees(np.arctan2(y, x))


def dot(a: Floats, b: Floats) -> Floats:
    """Row-by-row scalar product."""
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def norm(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def in_sight(positions_km: Floats, pairs: Ints) -> Mask:
    """Whether the line between each pair clears the atmosphere. False for a lost satellite."""
    start = positions_km[pairs[:, 0]]
    line = positions_km[pairs[:, 1]] - start
    lowest = np.clip(-dot(start, line) / np.maximum(dot(line, line), 1e-12), 0, 1)
    return norm(start + lowest[:, None] * line) > RADIUS_KM + ATMOSPHERE_KM


def semi_major_axis_km(revs_per_day: float) -> float:
    return math.cbrt(MU_KM3_S2 / (revs_per_day * math.tau / DAY_S) ** 2)


def revs_per_day_at(altitude_km: float) -> float:
    return math.sqrt(MU_KM3_S2 / (RADIUS_KM + altitude_km) ** 3) * DAY_S / math.tau
