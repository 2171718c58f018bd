"""The latest message and the ways of its chunks, as the page shows them."""

from typing import Any

from ..monitor.journeys import Journey, Journeys
from ..testbed import Testbed

_CHUNKS_SHOWN = 8
_LOST_AFTER_TRANSITS = 2


def describe_latest(testbed: Testbed, journeys: Journeys, now_s: float) -> dict[str, Any] | None:
    """One that is too old to show has no chunks."""
    if not (latest := journeys.latest_message()):
        return None
    message_id, first = latest
    known = [] if first.time_s <= journeys.forgotten_until_s else journeys.all()
    own = [journey for journey in known if journey.message_id == message_id]
    sent = [journey for journey in own if journey.stops[0].node == first.node]
    # An arrival stands alone if a daemon on its way is silent, or has restarted since.
    arrivals = {(each.stripe, each.chunk) for each in own if each.stops[0].node != first.node}
    chunks = []
    for journey in sent[:_CHUNKS_SHOWN]:
        fate = _fate(testbed, journey, now_s)
        if fate == "lost" and (journey.stripe, journey.chunk) in arrivals:
            fate = "arrived by an unrecorded way"
        chunks.append(_describe_chunk(testbed, journey, fate))
    return {"id": message_id.hex(), "age_s": now_s - first.time_s, "chunks": chunks}


def _fate(testbed: Testbed, journey: Journey, now_s: float) -> str:
    if journey.arrived:
        return "arrived"
    settings, last = testbed.settings, journey.stops[-1]
    if last.node == journey.parked_at and not journey.picked_up:
        fate, patience_s = "parked", settings.limits.parked_s
    else:
        fate, patience_s = "travelling", _LOST_AFTER_TRANSITS * settings.typical_transit_s
    return "lost" if now_s > last.time_s + patience_s else fate


def _describe_chunk(testbed: Testbed, journey: Journey, fate: str) -> dict[str, Any]:
    satellites = len(testbed.roster.satellites)
    return {
        "number": journey.chunk,
        "stripe": journey.stripe,
        "fate": fate,
        "parked_at": journey.parked_at,
        "stops": [
            {
                "node": stop.node,
                "time_s": stop.time_s,
                "mix": bool(stop.became) and stop.node < satellites,
            }
            for stop in journey.stops
        ],
    }
