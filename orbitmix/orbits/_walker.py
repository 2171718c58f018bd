"""Constellations generated from orbital parameters: the presets, and Walker shells."""

import re
from dataclasses import dataclass

from orbitmix.errors import InputError, quoted
from orbitmix.words import counted

from ._catalogue import LIMIT_RECORDS
from ._constellation import DEFAULT_GROUND
from ._earth import revs_per_day_at
from ._elements import Elements

_EPOCH_S = 946_684_800.0  # 2000-01-01T00:00Z, as in Hypatia. With no drag, any other would do.
_ECCENTRICITY = 1e-7
_ALTITUDES_KM = (150, 50_000)
_NUMBER = r"(\d{1,6}(?:\.\d+)?)"
_SHELL = re.compile(rf"{_NUMBER}:(\d{{1,9}})/(\d{{1,9}})/(\d{{1,9}})@{_NUMBER}(:star)?")


@dataclass(frozen=True)
class WalkerShell:
    planes: int
    per_plane: int
    inclination_deg: float
    revs_per_day: float
    spread_deg: float = 360.0  # Of the ascending nodes.
    phasing: int | None = None  # Walker's F. None shifts odd planes by half a slot.

    def anomaly_deg(self, plane: int, slot: int) -> float:
        shift = plane % 2 / 2 if self.phasing is None else plane * self.phasing / self.planes
        return (slot + shift) * 360 / self.per_plane % 360


@dataclass(frozen=True)
class Preset:
    shell: WalkerShell
    ground: str = DEFAULT_GROUND
    sites_as_pyephem: bool = False


BY_NAME = {
    "oneweb": Preset(WalkerShell(12, 54, 87.9, revs_per_day_at(1200), spread_deg=12 * 15.2)),
    "iridium": Preset(WalkerShell(6, 11, 86.4, 14.342, spread_deg=6 * 31.6), "elevation:8.2"),
    "starlink-s1": Preset(WalkerShell(72, 22, 53.0, revs_per_day_at(550))),
    "kuiper-k1": Preset(WalkerShell(34, 34, 51.9, 14.80), "range:1260", sites_as_pyephem=True),
    "telesat-t1": Preset(WalkerShell(27, 13, 98.98, 13.66), "elevation:10"),
}
PRESETS = tuple(BY_NAME)


def parse_walker(spec: str) -> list[WalkerShell]:
    """Shells in Walker's notation with an altitude, such as 53:1584/72/1@550, joined by "+"."""
    shells = [_parse_shell(part.strip()) for part in spec.split("+")]
    if sum(shell.planes * shell.per_plane for shell in shells) > LIMIT_RECORDS:
        raise InputError(
            f"the Walker shells {quoted(spec)} are too large: "
            f"the limit is {LIMIT_RECORDS:,} satellites"
        )
    return shells


def _parse_shell(text: str) -> WalkerShell:
    match = _SHELL.fullmatch(text)
    if match is None:
        raise InputError(
            f"the Walker shell {quoted(text)} is not "
            "INCLINATION:SATELLITES/PLANES/PHASING@KM[:star], as in walker:53:1584/72/1@550"
        )
    inclination_deg, altitude_km = float(match[1]), float(match[5])
    total, planes, phasing = int(match[2]), int(match[3]), int(match[4])
    low_km, high_km = _ALTITUDES_KM
    if not total or not planes or total % planes:
        satellites = counted(total, "satellite does", "satellites do")
        problem = f"{satellites} not fill {counted(planes, 'plane')} evenly"
    elif phasing >= planes:
        problem = f"the phasing must be from 0 to {planes - 1}"
    elif inclination_deg > 180:
        problem = "the inclination must be from 0 to 180 degrees"
    elif not low_km <= altitude_km <= high_km:
        problem = f"the altitude must be from {low_km} to {high_km:,} km"
    else:
        motion, spread_deg = revs_per_day_at(altitude_km), 180 if match[6] else 360
        return WalkerShell(planes, total // planes, inclination_deg, motion, spread_deg, phasing)
    raise InputError(f"in the Walker shell {quoted(text)}, {problem}")


def generate(label: str, shells: list[WalkerShell]) -> list[Elements]:
    """Satellites named LABEL-PLANE-SLOT. Planes are numbered on from one shell to the next."""
    planes = [(shell, plane) for shell in shells for plane in range(shell.planes)]
    elements: list[Elements] = []
    for number, (shell, plane) in enumerate(planes, 1):
        for slot in range(shell.per_plane):
            elements.append(
                Elements(
                    id=len(elements) + 1,
                    name=f"{label.upper()}-{number:02}-{slot + 1:02}",
                    line=0,
                    epoch_s=_EPOCH_S,
                    revs_per_day=shell.revs_per_day,
                    eccentricity=_ECCENTRICITY,
                    inclination_deg=shell.inclination_deg,
                    node_deg=plane * shell.spread_deg / shell.planes,
                    perigee_deg=0.0,
                    anomaly_deg=shell.anomaly_deg(plane, slot),
                    bstar=0.0,
                )
            )
    return elements
