"""A set of satellites, and where SGP4 puts them."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sgp4.api import Satrec, SatrecArray

from . import _hypatia
from ._earth import ATMOSPHERE_KM, DAY_S, RADIUS_KM, Floats, Mask, earth_fixed, norm
from ._elements import Elements, Skipped

DEFAULT_GROUND = "elevation:25"

_UNIX_JULIAN_DAY = 2_440_587.5
_EQUATORIAL_DEG = 0.5
# Drag only lowers an orbit, and the Moon moves a high one by a few per cent.
_CEILING_OVER_APOGEE = 1.1
# SGP4's drag polynomial takes a decayed satellite through the Earth and out again into space,
# with no error. It stays under for longer than it took to fall, so doubling ages cannot miss it.
_PROBE_AGES_DAYS = 2.0 ** np.arange(-3, 12)


class MeanOrbits(NamedTuple):
    """Elements at one time, free of the wobbles within an orbit. NaN for a lost satellite."""

    altitude_km: Floats
    inclination_deg: Floats
    node_deg: Floats
    phase_deg: Floats  # Along the orbit, from the ascending node.


class _Propagator:
    def __init__(self, elements: list[Elements]) -> None:
        self.each: list[Satrec] = [item.propagator() for item in elements]
        self.all = SatrecArray(self.each)
        apogees_km = [(e.altitude_km + RADIUS_KM) * (1 + e.eccentricity) for e in elements]
        self.ceiling_km = _CEILING_OVER_APOGEE * np.array(apogees_km)
        epochs_s = np.array([item.epoch_s for item in elements])
        self.from_s = epochs_s - self._life_s(-1)
        self.until_s = epochs_s + self._life_s(+1)

    def _life_s(self, direction: int) -> Floats:
        """The first probed age at which each satellite is lost, before or after its epoch."""
        ages = direction * _PROBE_AGES_DAYS
        probes = [
            one.sgp4_array(one.jdsatepoch + ages, np.full_like(ages, one.jdsatepochF))
            for one in self.each
        ]
        errors, positions_km, _ = (np.array(part) for part in zip(*probes, strict=True))
        lost = ~self.in_orbit(errors, positions_km)
        return np.where(lost.any(axis=1), _PROBE_AGES_DAYS[lost.argmax(axis=1)] * DAY_S, np.inf)

    def in_orbit(self, errors: Floats, positions_km: Floats) -> Mask:
        """For each satellite and time, whether SGP4's answer can be believed."""
        radius_km = norm(positions_km)
        between = (radius_km > RADIUS_KM + ATMOSPHERE_KM) & (radius_km < self.ceiling_km[:, None])
        believed: Mask = (errors == 0) & between
        return believed


@dataclass(eq=False)
class Constellation:
    """Satellites in catalogue-number order. Times are Unix times."""

    elements: list[Elements] = field(repr=False)
    start_s: float
    objects: int
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    ground: str = DEFAULT_GROUND
    sites_as_pyephem: bool = False
    _records: list[Elements | Skipped] = field(default_factory=list, repr=False, kw_only=True)
    """All that the source holds, in its order, with the newest in place of each duplicate."""
    _folder: Path | None = field(default=None, repr=False, kw_only=True)
    """Hypatia's folder, if that is the source. It may hold links and sites too."""

    def __len__(self) -> int:
        return len(self.elements)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_propagator"}

    @cached_property
    def names(self) -> list[str]:
        return [item.name for item in self.elements]

    @cached_property
    def ids(self) -> list[int]:
        return [item.id for item in self.elements]

    @property
    def sites_file(self) -> Path | None:
        """The ground stations that came with it, for `read_sites`."""
        return _hypatia.file_in(self._folder, _hypatia.SITES)

    @cached_property
    def _propagator(self) -> _Propagator:
        return _Propagator(self.elements)

    def positions_km(self, time_s: float) -> Floats:
        """Earth-fixed positions, (N, 3). The row of a satellite that SGP4 has lost is NaN."""
        return earth_fixed(self.inertial_state(time_s)[0], time_s)

    def inertial_state(self, time_s: float) -> tuple[Floats, Floats]:
        """Positions in km and velocities in km/s, in the TEME frame."""
        sgp4 = self._propagator
        day, fraction = _julian(time_s)
        errors, positions, velocities = sgp4.all.sgp4(np.array([day]), np.array([fraction]))
        alive = (sgp4.from_s < time_s) & (time_s < sgp4.until_s)
        lost = ~(alive & sgp4.in_orbit(errors, positions)[:, 0])
        positions[lost] = velocities[lost] = np.nan
        return positions[:, 0], velocities[:, 0]

    def mean_orbits(self, time_s: float) -> MeanOrbits:
        day, fraction = _julian(time_s)
        rows = []
        for one in self._propagator.each:
            one.sgp4(day, fraction)  # Leaves the mean elements of that time in the record.
            rows.append((one.am, one.im, one.Om, one.om + one.mm))
        table = np.array(rows)
        table[np.isnan(self.inertial_state(time_s)[0][:, 0])] = np.nan
        # An orbit along the equator crosses it nowhere in particular, so its node means nothing.
        flat = np.degrees(table[:, 1]) < _EQUATORIAL_DEG
        table[flat, 3] += table[flat, 2]
        table[flat, 2] = 0
        # Rounded first, so that a whole turn less a rounding error is 0 and not 360.
        angles_deg = np.degrees(table[:, 1:].T).round(6) % 360
        return MeanOrbits((table[:, 0] - 1) * RADIUS_KM, *angles_deg)


def _julian(time_s: float) -> tuple[float, float]:
    days, seconds = divmod(time_s, DAY_S)
    return _UNIX_JULIAN_DAY + days, seconds / DAY_S
