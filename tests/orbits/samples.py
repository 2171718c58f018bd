"""Element sets made up for the tests, and writers for each format."""

import json
import random
from datetime import UTC, datetime, timedelta

EPOCH = datetime(2026, 5, 20, 6, 45, 54, tzinfo=UTC)  # A whole number of a TLE's 1e-8 days.


def record(number, **changes):
    return {
        "OBJECT_NAME": f"SAT {number}",
        "EPOCH": EPOCH.replace(tzinfo=None).isoformat(timespec="microseconds"),
        "MEAN_MOTION": 15.05,
        "ECCENTRICITY": 0.0001234,
        "INCLINATION": 53.05,
        "RA_OF_ASC_NODE": 7.5,
        "ARG_OF_PERICENTER": 90.25,
        "MEAN_ANOMALY": number * 17 % 360 + 0.5,
        "NORAD_CAT_ID": number,
        "BSTAR": 0.00012,
    } | changes


def with_checksum(line):
    return line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10)


def tle_lines(r):
    epoch = datetime.fromisoformat(r["EPOCH"])
    day = (epoch - datetime(epoch.year, 1, 1)) / timedelta(days=1) + 1
    mantissa, exponent = f"{r['BSTAR']:.4e}".split("e")
    drag = f"{mantissa.replace('.', ''):>6}{int(exponent) + 1:+}"
    number = f"{r['NORAD_CAT_ID']:0>5}"
    return [
        with_checksum(
            f"1 {number}U 26001A   {epoch:%y}{day:012.8f}  .00000100  00000+0 {drag} 0  999"
        ),
        with_checksum(
            f"2 {number} {r['INCLINATION']:8.4f} {r['RA_OF_ASC_NODE']:8.4f} "
            f"{round(r['ECCENTRICITY'] * 1e7):07} {r['ARG_OF_PERICENTER']:8.4f} "
            f"{r['MEAN_ANOMALY']:8.4f} {r['MEAN_MOTION']:11.8f}  123"
        ),
    ]


def as_tle(records, name="{}\n"):
    return "".join(name.format(r["OBJECT_NAME"]) + "\n".join(tle_lines(r)) + "\n" for r in records)


def as_json(records):
    return json.dumps(records, indent=1)


def as_csv(records, delimiter=","):
    rows = [records[0].keys(), *(r.values() for r in records)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def as_kvn(records):
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n" + "".join(f"{k} = {v}\n" for k, v in r.items())
        for r in records
    )


def as_xml(records):
    segments = ("".join(f"<{k}>{v}</{k}>" for k, v in r.items()) for r in records)
    body = "".join(f"<omm><body><segment>{s}</segment></body></omm>\n" for s in segments)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{body}</ndm>\n'


WRITERS = {"tle": as_tle, "json": as_json, "csv": as_csv, "kvn": as_kvn, "xml": as_xml}


def shell(planes, per_plane, first=1, scatter_deg=0, seed=0, **changes):
    """Even planes round the whole equator, but for a scatter in each satellite's node."""
    rng = random.Random(seed)
    return [
        record(
            first + plane * per_plane + slot,
            RA_OF_ASC_NODE=(360 * plane / planes + rng.gauss(0, scatter_deg)) % 360,
            MEAN_ANOMALY=(360 * slot / per_plane + 5 * plane) % 360,
            **changes,
        )
        for plane in range(planes)
        for slot in range(per_plane)
    ]


def with_drag(text, field):
    """TLEs with `field` in place of their drag terms."""
    return "".join(
        (with_checksum(line[:53] + field + line[61:68]) if line[:2] == "1 " else line) + "\n"
        for line in text.splitlines()
    )


def untidy_star(seed, planes=8):
    """Polar planes at stepped altitudes, with gaps, spares and three strays, in no order.

    Each name begins with its plane's number, or "stray".
    """
    rng = random.Random(seed)
    first_node = rng.uniform(0, 360)
    rows = []
    for plane in range(planes):
        shift = rng.uniform(0, 12)
        phases = [shift + 12 * slot + rng.gauss(0, 0.3) for slot in range(30)]
        phases = rng.sample(phases, 28) + [rng.uniform(0, 360) for _ in range(2)]
        node = first_node + plane * 180 / planes
        motion = 13.2 - 0.0104 * plane
        rows += [(plane, 87.9, node + rng.gauss(0, 0.05), phase, motion) for phase in phases]
    for inclination, motion in [(87.9, 14.1), (86.7, 13.2), (88.3, 13.5)]:
        rows.append(("stray", inclination, rng.uniform(0, 360), rng.uniform(0, 360), motion))
    rng.shuffle(rows)
    return [
        record(
            number,
            OBJECT_NAME=f"{plane} {number}",
            INCLINATION=inclination,
            RA_OF_ASC_NODE=node % 360,
            MEAN_ANOMALY=phase % 360,
            MEAN_MOTION=motion,
        )
        for number, (plane, inclination, node, phase, motion) in enumerate(rows, 1)
    ]
