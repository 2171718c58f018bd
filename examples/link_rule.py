"""A link rule: the grid, less the links in which a terminal would look into the Sun.

orbitmix topology iridium --links examples/link_rule.py:sun_blind
orbitmix init net iridium --set links.model=examples/link_rule.py:sun_blind
"""

import numpy as np

BLIND_WITHIN_DEG = 10
DAY_S = 86_400


def towards_the_sun(time_s):
    """In Earth-fixed axes. It takes the Earth's orbit for a circle, and so errs by some degrees."""
    days_since_equinox = time_s / DAY_S - 79  # The Unix epoch is 79 days before one.
    lat = np.radians(23.44) * np.sin(2 * np.pi * days_since_equinox / 365.2422)
    lon = np.pi - 2 * np.pi * (time_s % DAY_S) / DAY_S
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def sun_blind(moment):
    """The pairs of satellites that are linked at this moment."""
    pairs = moment.links("grid")
    lines_km = moment.positions_km[pairs[:, 1]] - moment.positions_km[pairs[:, 0]]
    # One end looks along the line, and the other back.
    cosines = abs(lines_km @ towards_the_sun(moment.time_s)) / np.linalg.norm(lines_km, axis=1)
    return pairs[cosines < np.cos(np.radians(BLIND_WITHIN_DEG))]
