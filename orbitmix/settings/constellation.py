"""The constellation, links and sites that a network's settings describe."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from orbitmix.errors import InputError
from orbitmix.orbits import Constellation, Site, Topology, load, parse_site, parse_time, read_sites
from orbitmix.orbits.link_models import read_links
from orbitmix.settings import TRACKS_FILE, Roster, Settings
from orbitmix.storage import is_file


def load_constellation(settings: Settings, folder: Path, *, strict: bool = False) -> Constellation:
    """A file that the settings name is looked for in `folder`."""
    chosen, start = settings.constellation, settings.time.start
    path = folder / chosen.source
    return load(
        str(path) if is_file(path) else chosen.source,
        at=parse_time(start) if start else None,
        name=chosen.name,
        altitude_km=chosen.altitude_km,
        strict=strict,
    )


def topology_of(roster: Roster, settings: Settings, folder: Path) -> Topology:
    """A testbed's, from the files in its `folder`."""
    constellation = _constellation_of(roster, settings, folder)
    links = read_links(settings.links.model, constellation, folder)
    return Topology(constellation, _sites_of(roster, folder), links, settings.links.ground)


def _sites_of(roster: Roster, folder: Path) -> list[Site]:
    providers, path = roster.having("provider"), folder / TRACKS_FILE
    sites = {m.name: Site(m.name, *m.site, m.mask_deg) for m in providers if m.site}
    if moving := [member.name for member in providers if member.moves]:
        tracks = {site.name: site.track for site in read_sites(path, warn=lambda _: None)}
        for name in moving:
            if not tracks.get(name):
                raise InputError(f"{path} has no track for the provider {name}")
            sites[name] = replace(sites[name], track=tracks[name])
    return list(sites.values())


def _constellation_of(roster: Roster, settings: Settings, folder: Path) -> Constellation:
    """The satellites that `roster` lists. Version 0.1 made its rosters from a strict reading."""
    for strict in (False, True):
        constellation = load_constellation(settings, folder, strict=strict)
        if constellation.names == roster.satellites:
            return constellation
    raise InputError("the constellation is not the one in the roster: run `init` again")


def given_sites(
    settings: Settings, constellation: Constellation, most: int, warn: Callable[[str], None]
) -> list[Site]:
    """The first `most` of `sites.places` and then `sites.file`. The file is read no further.

    If the settings say nothing of sites, they are those that came with the constellation.
    """
    if settings.sites == Settings().sites and constellation.sites_file:
        return read_sites(constellation.sites_file, first=most, warn=lambda _: None)
    sites = [parse_site(place) for place in settings.sites.places]
    if settings.sites.file:
        sites += read_sites(Path(settings.sites.file), first=max(most - len(sites), 1), warn=warn)
    return sites[:most]
