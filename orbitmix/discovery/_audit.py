"""What a sender checks in a signed document, by its own settings and roster alone.

An authority runs the same checks before it signs, so a document that fails one is no accident.
"""

import math

from orbitmix.errors import PeerError
from orbitmix.mixing import is_own_key, key_epoch_at
from orbitmix.routes import allowed_delays, mix_count, unpack_links
from orbitmix.settings import Config

from ._document import Document, epoch_start_s, serials_of
from ._draw import check_lot, ranking

REFUSALS = {
    "forged_document": "a forged document",
    "wrong_delays": "mean delays that mix.delays and mix.delay_s do not allow",
    "wrong_times": "an epoch whose times do not follow from the settings",
    "steered_draw": "mixes that the draw did not give",
    "mixes_left_out": "an epoch that leaves out more drawn mixes than directory.max_left_out",
    "mixes_unreachable": "routes that cut off more drawn mixes than directory.max_left_out",
    "forged_mix_key": "a mix key that its node did not sign",
}
"""For each reason to refuse, what the directory sent."""


def audit(document: Document, config: Config) -> int:
    """Raises PeerError, or gives the fewest mixes that a tree of this epoch must reach."""
    roster = config.roster
    nodes, satellites = document.nodes, len(roster.satellites)
    if not (
        0 < len(set(nodes)) == len(nodes) == len(document.keys) == len(document.mean_delay_s)
        and max(nodes) < len(roster.link_keys)
        and unpack_links(document.links).max(initial=0) < satellites
        and len(document.commitment) == len(roster.authorities[0])
    ):
        raise PeerError("bad_document")
    means_s = {n: s for n, s in zip(nodes, document.mean_delay_s, strict=True) if n < satellites}
    if not allowed_delays(config.settings.mix).admit(list(means_s.values())):
        raise PeerError("wrong_delays")
    _check_times(document, config)
    fewest = _check_draw(document, set(means_s), config)
    for node, key in zip(nodes, document.keys, strict=True):
        if not is_own_key(roster, node, document.key_epoch, key):
            raise PeerError("forged_mix_key")
    return fewest


def _check_times(document: Document, config: Config) -> None:
    """A free choice of key epoch would be a choice among draws."""
    settings = config.settings
    number = round(document.starts_s / settings.routing.epoch_s)
    starts_s, ends_s = epoch_start_s(settings, number), epoch_start_s(settings, number + 1)
    due = (starts_s, ends_s, ends_s + settings.route_life_s, key_epoch_at(settings, starts_s))
    given = (document.starts_s, document.ends_s, document.expires_s, document.key_epoch)
    if given != due or document.serial not in serials_of(starts_s):
        raise PeerError("wrong_times")


def _check_draw(document: Document, mixes: set[int], config: Config) -> int:
    """A satellite that cannot mix gives its turn to the next in rank, and counts as left out."""
    settings, roster = config.settings, config.roster
    satellites = len(roster.satellites)
    check_lot(document.lot, roster, document.key_epoch)
    wanted = mix_count(settings, satellites)
    if len(mixes) > wanted:
        raise PeerError("steered_draw")
    ranks = (rank for rank, n in enumerate(ranking(document.lot, satellites), 1) if n in mixes)
    drawn = max([wanted, *ranks])
    fewest = math.ceil(drawn * roster.usable_share * (1 - settings.directory.max_left_out))
    if len(mixes) < fewest:
        raise PeerError("mixes_left_out")
    return fewest
