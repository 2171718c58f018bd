"""The chains of an epoch, which anyone can work out from the draw.

The satellites are dealt to the chains in the order of the draw. Each chain takes the first of its
own that the document lists, so when one is left out the next moves up and no other chain changes.
A chain has only two spares. So by leaving mixes out, a directory can choose no more than that.
"""

import math

from orbitmix.routes import SPARE_MIXES
from orbitmix.settings import Config

from ._document import Document
from ._draw import ranking

Chain = tuple[int, ...]


def chain_count(config: Config) -> int:
    paths = config.settings.paths
    usable = int(len(config.roster.satellites) * config.roster.usable_share)
    return max(1, min(paths.chains, usable // (paths.fewest_mixes + 1)))


def chains_of(document: Document, config: Config) -> list[Chain]:
    """One that has too few mixes left is empty, and its rounds are left out."""
    if not config.settings.in_rounds:
        return []
    length, count = config.settings.paths.fewest_mixes, chain_count(config)
    dealt = math.ceil((length + SPARE_MIXES) / config.roster.usable_share)
    ranked, listed = ranking(document.lot, len(config.roster.satellites)), set(document.nodes)
    able = ([mix for mix in ranked[at::count][:dealt] if mix in listed] for at in range(count))
    return [tuple(mixes[:length]) if len(mixes) >= length else () for mixes in able]
