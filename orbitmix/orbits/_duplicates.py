"""Tells repeated records of one satellite from different satellites that share a number.

Generated files all count from 1, so two of them joined share numbers. Records are duplicates only
if one object could have gone from the one orbit to the other in the time between their epochs.
"""

from collections import defaultdict
from dataclasses import replace

from ._earth import DAY_S
from ._elements import Elements, Skipped

# Far beyond what two fits to the same observations differ by.
_FIT_DEG = 0.2
_FIT_KM = 5.0
_LOW_ORBIT_KM = 2000
# Far beyond what a low orbit does under thrust or drag.
_TILT_DEG_PER_DAY = 0.5
_MOST_TILT_DEG = 5.0
_CLIMB_KM_PER_DAY = 300.0
_NODE_DEG_PER_DAY = 10.0
# A file may give every satellite one number. Comparing all with all would then take hours.
_MOST_COMPARED = 16


def keep_newest(
    checked: list[Elements | Skipped], one_per_number: bool
) -> tuple[list[Elements], list[Skipped], list[Elements | Skipped]]:
    """Each object's newest record, in order of number and then of the file; all the others; and
    `checked` with the newest in place of each duplicate."""
    records = {place: item for place, item in enumerate(checked) if isinstance(item, Elements)}
    # For each number, the place of each object's newest record, and the oldest record so far.
    objects: dict[int, dict[int, Elements]] = defaultdict(dict)
    copies: dict[Elements, int] = {}
    newest: dict[int, int] = {}
    for place, item in sorted(records.items(), key=lambda entry: -entry[1].epoch_s):
        rivals = objects[item.id]
        same = (at for at, other in rivals.items() if one_per_number or _can_be_one(item, other))
        newest[place] = copies.setdefault(replace(item, name="", line=0), next(same, place))
        rivals[newest[place]] = item
        if len(rivals) > _MOST_COMPARED:
            del rivals[next(iter(rivals))]
    usable, skipped = [], []
    for place, each in enumerate(checked):
        if isinstance(each, Skipped):
            skipped.append(each)
        elif (kept := records[newest[place]]) is each:
            usable.append(each)
        else:
            skipped.append(each.skip(f"a duplicate; the newest, on line {kept.line}, is kept"))
    in_place = [checked[newest.get(place, place)] for place in range(len(checked))]
    return sorted(usable, key=lambda item: item.id), skipped, in_place


def _can_be_one(a: Elements, b: Elements) -> bool:
    days = abs(a.epoch_s - b.epoch_s) / DAY_S
    if days and min(a.altitude_km, b.altitude_km) > _LOW_ORBIT_KM:
        return True  # One burn can take a transfer orbit almost anywhere.
    tilt_deg = _FIT_DEG + min(_TILT_DEG_PER_DAY * days, _MOST_TILT_DEG)
    flown_deg = 360 * days * (max(a.revs_per_day, b.revs_per_day) + 1)
    node_deg = a.node_deg - b.node_deg
    phase_deg = a.perigee_deg + a.anomaly_deg - b.perigee_deg - b.anomaly_deg
    if max(a.inclination_deg, b.inclination_deg) < 1:  # Along the equator, only their sum counts.
        node_deg, phase_deg = 0, node_deg + phase_deg
    return (
        abs(a.inclination_deg - b.inclination_deg) <= tilt_deg
        and abs(a.altitude_km - b.altitude_km) <= _FIT_KM + _CLIMB_KM_PER_DAY * days
        and _size_deg(node_deg) <= _FIT_DEG + _NODE_DEG_PER_DAY * days
        and _size_deg(phase_deg) <= _FIT_DEG + flown_deg
    )


def _size_deg(angle_deg: float) -> float:
    return abs((angle_deg + 180) % 360 - 180)
