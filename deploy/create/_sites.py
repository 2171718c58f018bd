"""Where a testbed's providers stand, and what they are called."""

import re
from collections.abc import Callable

from orbitmix.errors import InputError
from orbitmix.orbits import Constellation, Site, random_sites
from orbitmix.settings import Settings
from orbitmix.settings.constellation import given_sites
from orbitmix.words import counted

from ..testbed import MAX_PROVIDERS

_CITIES = [
    Site("London", 51.507, -0.128),
    Site("Sydney", -33.869, 151.209),
    Site("New York", 40.713, -74.006),
    Site("Tokyo", 35.690, 139.692),
    Site("Cape Town", -33.925, 18.424),
    Site("Buenos Aires", -34.604, -58.382),
]
_DEFAULT_COUNT = 2


def choose_sites(
    settings: Settings, constellation: Constellation, count: int | None, warn: Callable[[str], None]
) -> list[Site]:
    """The user's own; else a city on each continent, while they last; else random places."""
    wanted = settings.sites
    given = given_sites(settings, constellation, count or MAX_PROVIDERS + 1, warn)
    if given and count and count > len(given):
        some = counted(len(given), "site is", "sites are")
        raise InputError(f"--providers is {count}, but only {some} given")
    if len(given) > MAX_PROVIDERS:
        raise InputError(
            f"the sites are too many: a testbed has {MAX_PROVIDERS} at most, "
            "and --providers N takes the first N"
        )
    if given:
        return given
    count = count or _DEFAULT_COUNT
    if wanted.seed is None and count <= len(_CITIES):
        return _CITIES[:count]
    return random_sites(count, wanted.seed or 0)


def provider_names(sites: list[Site], taken: set[str]) -> list[str]:
    """Names after the sites, each fit to name a folder, and none twice."""
    names, taken = [], {name.casefold() for name in taken}
    for number, site in enumerate(sites, 1):
        name = re.sub(r"\W+", "-", site.name)[:40].strip("-") or f"provider-{number}"
        while name.casefold() in taken:
            name = f"{name}-{number}"
        taken.add(name.casefold())
        names.append(name)
    return names
