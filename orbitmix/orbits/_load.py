"""From what a user names as CONSTELLATION to the satellites that can be used."""

import fnmatch
import os
import statistics
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from orbitmix.errors import InputError, quoted
from orbitmix.storage import archived_files, is_file

from . import _hypatia
from ._catalogue import Catalogue, read_catalogue
from ._celestrak import fetch_group
from ._constellation import DEFAULT_GROUND, Constellation
from ._earth import DAY_S
from ._elements import Elements
from ._times import format_time
from ._walker import BY_NAME, PRESETS, generate, parse_walker

# SGP4 strays by kilometres a day, and working satellites manoeuvre.
STALE_AFTER_DAYS = 14
_SAME_INCLINATION_DEG = 0.2
_SAME_REVS_PER_DAY = 0.05


def load(
    source: str,
    *,
    at: datetime | None = None,
    name: str | None = None,
    altitude_km: tuple[float, float] | None = None,
    strict: bool = False,
) -> Constellation:
    """Reads a preset, `walker:SPEC`, `celestrak:GROUP`, a file of element sets or Hypatia's folder.

    Time starts `at`, or else at the median epoch. `name` keeps the satellites whose names contain
    it, in any case and with `*` and `?` as wildcards; `altitude_km` keeps those between two mean
    altitudes. `strict` keeps one record for each catalogue number even if their orbits differ, and
    skips TLEs whose drag term is not in its standard form.
    """
    path, warnings = _locate(source)
    catalogue = read_catalogue(path, strict=strict) if path else _generate(source)
    folder = path.parent if path and path.parent == Path(source) else None
    chosen = [item for item in catalogue.usable if _matches(item, name, altitude_km)]
    if not chosen:
        raise InputError(_nothing_matches(source, catalogue.usable))
    if at:
        start_s = at.replace(tzinfo=at.tzinfo or UTC).timestamp()
    else:
        start_s = round(statistics.median(item.epoch_s for item in chosen))
    preset = BY_NAME.get(source)
    constellation = Constellation(
        chosen,
        float(start_s),
        objects=len(catalogue.usable) + len(catalogue.skipped),
        skipped=[item for item in catalogue.skipped if _named(item.name, name)],
        warnings=warnings + catalogue.warnings,
        ground=preset.ground
        if preset
        else _hypatia.ground_rule(folder) or _ground_rule(chosen, folder),
        sites_as_pyephem=preset.sites_as_pyephem if preset else folder is not None,
        _records=catalogue.records,
        _folder=folder,
    )
    if path:
        constellation = _without_lost(constellation, source)
        constellation.warnings += _stale_warnings(constellation)
    return constellation


def source_file(source: str) -> Path | None:
    """The file behind a source, downloaded if need be. None for a generated constellation."""
    return _locate(source)[0]


def _locate(source: str) -> tuple[Path | None, list[str]]:
    if source in PRESETS or source.startswith("walker:"):
        return None, []
    if source.startswith("celestrak:"):
        return fetch_group(source.removeprefix("celestrak:"))
    if source and os.path.isdir(source):  # noqa: PTH112 (Path's raises if the name is too long.)
        if not (path := _hypatia.file_in(Path(source), _hypatia.ELEMENTS)):
            raise InputError(
                f"{quoted(source)} is a folder with no {_hypatia.ELEMENTS}: name a file of element "
                "sets, or a folder of Hypatia's"
            )
        return path, []
    if not source or not is_file(Path(source)):
        raise InputError(
            f"no such file or preset: {quoted(source)}. The presets are {', '.join(PRESETS)}; "
            "walker:SPEC and celestrak:GROUP work too"
        )
    if len(archived_files(Path(source))) > 1:
        return _hypatia.file_in(Path(source), _hypatia.ELEMENTS) or Path(source), []
    return Path(source), []


def _generate(source: str) -> Catalogue:
    if source in PRESETS:
        elements = generate(source, [BY_NAME[source].shell])
    else:
        elements = generate("walker", parse_walker(source.removeprefix("walker:")))
    return Catalogue(elements, [], list(elements))


def _named(name: str, wanted: str | None) -> bool:
    # Brackets are plain text, as in "STARLINK-11072 [DTC]".
    pattern = (wanted or "").casefold().replace("[", "[[]")
    return fnmatch.fnmatchcase(name.casefold(), f"*{pattern}*")


def _matches(item: Elements, name: str | None, altitude_km: tuple[float, float] | None) -> bool:
    low_km, high_km = altitude_km or (-np.inf, np.inf)
    return _named(item.name, name) and low_km <= item.altitude_km <= high_km


def _nothing_matches(source: str, elements: list[Elements]) -> str:
    altitudes_km = [item.altitude_km for item in elements]
    return (
        f"no satellite in {source} passes the filter: they have names like {elements[0].name!r} "
        f"and altitudes from {min(altitudes_km):,.0f} to {max(altitudes_km):,.0f} km"
    )


def _ground_rule(elements: list[Elements], folder: Path | None) -> str:
    """Satellites in a preset's orbit take its mask: at 25°, Iridium would leave wide gaps.

    A preset's range is Hypatia's convention, so only Hypatia's folders take that.
    """
    inclination_deg = statistics.median(item.inclination_deg for item in elements)
    revs_per_day = statistics.median(item.revs_per_day for item in elements)
    for preset in BY_NAME.values():
        if (
            (folder or preset.ground.startswith("elevation:"))
            and abs(preset.shell.inclination_deg - inclination_deg) < _SAME_INCLINATION_DEG
            and abs(preset.shell.revs_per_day - revs_per_day) < _SAME_REVS_PER_DAY
        ):
            return preset.ground
    return DEFAULT_GROUND


def _without_lost(constellation: Constellation, source: str) -> Constellation:
    lost = np.isnan(constellation.positions_km(constellation.start_s)[:, 0])
    if not lost.any():
        return constellation
    when = format_time(constellation.start_s)
    if lost.all():
        epoch = format_time(round(constellation.elements[0].epoch_s))
        raise InputError(f"no satellite in {source} is in orbit at {when}; an epoch is {epoch}")
    reason = f"decayed, or otherwise in no orbit that SGP4 can follow, at {when}"
    fates = list(zip(constellation.elements, lost, strict=True))
    return replace(
        constellation,
        elements=[item for item, gone in fates if not gone],
        skipped=constellation.skipped + [item.skip(reason) for item, gone in fates if gone],
    )


def _stale_warnings(constellation: Constellation) -> list[str]:
    ages_days = [abs(e.epoch_s - constellation.start_s) / DAY_S for e in constellation.elements]
    stale = sum(age > STALE_AFTER_DAYS for age in ages_days)
    if not stale:
        return []
    return [
        f"{format_time(constellation.start_s)} is up to {max(ages_days):,.0f} days from the epochs "
        f"of {stale:,} of the {len(ages_days):,} element sets, so their positions are unreliable"
    ]
