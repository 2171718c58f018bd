"""Where to repair loss: end to end with the paper's erasure code, on each link, or both."""

from ..sweeps import Panel, Point, Sweep
from ._experiment import Claim, Results, of_sweep
from ._verdicts import PERCENT, Reading, above

_RETRIES = 3
_SHARES = 0.005, 0.015, 0.05
_JUDGED_SHARE = 0.015
_INDEPENDENT, _SHORT_S, _LONG_S = 0.0, 0.05, 1.0
_REPAIRS = {"coding": (3, 0), "resends": (1, _RETRIES), "both": (3, _RETRIES), "neither": (1, 0)}


def _point(repair: str, share: float, outage_s: float) -> Point:
    """Ground links lose nothing, so that the two kinds of loss fall on the same links."""
    chunks, retries = _REPAIRS[repair]
    return {
        "links.loss": 0.0 if outage_s else share,
        "links.outage_share": share if outage_s else 0.0,
        "links.outage_s": outage_s or _SHORT_S,
        "fec.n": chunks,
        "fec.k": 1,
        "links.retries": retries,
    }


def _panel(measure: str, outage_s: float) -> Panel:
    if not outage_s:
        where = {"links.outage_share": 0.0}
        return Panel("links.loss", (measure,), where=where, title="Independent loss")
    where = {"links.loss": 0.0, "links.outage_s": outage_s}
    return Panel("links.outage_share", (measure,), where=where, title=f"Outages of {outage_s:g} s")


def _judge(results: Results) -> list[Claim]:
    def claim(under: str, outage_s: float) -> Claim:
        lost = {
            repair: results.estimate("message_loss", _point(repair, _JUDGED_SHARE, outage_s))
            for repair in _REPAIRS
        }
        saved = lost["resends"].minus(lost["both"])
        return Claim(
            f"Beyond the paper: an erasure code is worth its cost against {under}.",
            "adding a (3, 1) code to resends on each link must save over 1% of messages, where "
            f"links lose {_JUDGED_SHARE:.1%}. The paper has neither resends nor outages.",
            [Reading([above(0.01, "Messages that the code saves", saved, PERCENT)])],
            f"Messages lost: {'; '.join(f'with {name}, {x:.1%}' for name, x in lost.items())}.",
        )

    return [
        claim("independent loss", _INDEPENDENT),
        claim(f"outages of {_SHORT_S:g} s", _SHORT_S),
        claim(f"outages of {_LONG_S:g} s", _LONG_S),
    ]


REPAIR = of_sweep(
    "repair",
    "Coding, resends on each link, and both, under independent loss and outages",
    "Each message is one chunk, sent once or three times by paths that avoid each other, and never "
    "again from end to end. Only links between satellites lose any.",
    Sweep(
        [
            _point(repair, share, outage_s)
            for outage_s in (_INDEPENDENT, _SHORT_S, _LONG_S)
            for share in _SHARES
            for repair in _REPAIRS
        ],
        [
            _panel(measure, outage_s)
            for measure in ("message_loss", "datagram_overhead")
            for outage_s in (_INDEPENDENT, _SHORT_S, _LONG_S)
        ],
        {
            "traffic.cover": False,
            "links.ground_loss": 0.0,
            "lab.message_rate": 0.2,
            "lab.seconds": 60.0,
        },
    ),
    _judge,
)
