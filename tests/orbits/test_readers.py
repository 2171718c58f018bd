import json
import pickle
import re
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec, jday

from orbitmix.errors import InputError
from orbitmix.orbits import Topology, load, parse_time
from orbitmix.orbits._catalogue import LIMIT_BYTES
from tests.orbits.samples import (
    EPOCH,
    WRITERS,
    as_csv,
    as_json,
    as_tle,
    as_xml,
    record,
    shell,
    tle_lines,
    with_drag,
)

RECORDS = [record(5), record(44057, BSTAR=-0.00034), record(99999)]
TLE, CSV = as_tle(RECORDS), as_csv(RECORDS)
STAMP = RECORDS[0]["EPOCH"]


def contents(constellation):
    assert constellation.skipped == []
    return [replace(e, line=0, epoch_s=round(e.epoch_s, 2)) for e in constellation.elements]


def test_positions_agree_with_sgp4s_own_parser(read):
    positions, _ = read(TLE).inertial_state(EPOCH.timestamp() + 86_400)
    when = jday(*(EPOCH + timedelta(days=1)).timetuple()[:6])
    expected = [Satrec.twoline2rv(*tle_lines(r)).sgp4(*when)[1] for r in RECORDS]
    np.testing.assert_allclose(positions, expected, atol=0.001)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: "\ufeff" + text.replace("\n", "\r"),
        lambda text: text.replace(" ", "\xa0"),
        lambda text: "\n\n" + text.replace("\n", "   \n\n"),
        lambda text: "Satellites, as of Wednesday\n" + text.rstrip(),
    ],
    ids=["clean", "utf-16", "bom-cr", "nbsp", "blanks", "title"],
)
def test_every_format_gives_the_same_however_it_was_saved(read, form, saved):
    assert contents(read(saved(WRITERS[form](RECORDS[::-1])))) == contents(read(TLE))


@pytest.mark.parametrize(
    "text",
    [
        as_tle(RECORDS, name="0 {}\n"),
        re.sub(r"(?m)^([12] .{66}).$", r"\1", TLE),
        json.dumps([{key: str(value) for key, value in r.items()} for r in RECORDS]),
        "\n".join(map(json.dumps, RECORDS)),
        "sep=;\n" + as_csv(RECORDS, ";").replace(".", ","),
        as_csv(RECORDS, "\t").replace("MEAN_MOTION", "Mean motion (rev/day)"),
        CSV.replace("SAT 5", '"SAT\n5"').replace("44057,0", '"44,057",0'),
        *(
            CSV.replace(STAMP, spelling)
            for spelling in [
                "20.05.2026 06:45:54",
                "20/05/2026 6:45:54",
                "5/20/26 6:45:54 AM",
                "20-May-2026 06:45:54",
                "2026-140T06:45:54Z",
                "2026-05-20 08:45:54+02:00",
                "46162.281875",
            ]
        ),
    ],
    ids=lambda text: "",
)
def test_other_spellings_give_the_same(read, text):
    assert contents(read(text)) == contents(read(TLE))


def test_nameless_sets_go_by_their_numbers_even_under_a_title(read):
    assert read("My satellites\n" + as_tle(RECORDS, name="")).names == ["5", "44057", "99999"]


def test_large_catalogue_numbers(read):
    alpha5 = [record(1, NORAD_CAT_ID=number) for number in ("A0000", "J2345", "Z9999")]
    assert read(as_tle(alpha5)).ids == [100_000, 182_345, 339_999]
    assert read(as_json([record(799_500_001)])).ids == [799_500_001]


FIRST, SECOND = tle_lines(RECORDS[1])


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (TLE.replace(FIRST, " ".join(FIRST.split())), "line 5: .*spaces were collapsed"),
        (TLE.replace(SECOND, SECOND.replace("  53", " 53")), "line 6: .*not in their columns"),
        (TLE.replace(SECOND, SECOND.replace("53.05", "54.05")), "line 6: the checksum"),
        (TLE.replace(SECOND + "\n", ""), "line 5: .*second line is missing"),
        (TLE.replace(FIRST + "\n", ""), "line 5: .*first line is missing"),
        (TLE.replace(f"{FIRST}\n{SECOND}", FIRST[:12]), "line 5: .*cut short"),
        (TLE.replace(SECOND, tle_lines(record(7))[1]), "line 5: .*different satellites"),
        (CSV.replace(",-0.00034", ""), "line 3: the row has 9 cells"),
    ],
    ids=lambda text: "",
)
def test_a_damaged_record_is_skipped_with_its_line(read, text, reason):
    constellation = read(text)
    (skipped,) = constellation.skipped
    assert (constellation.objects, constellation.ids) == (3, [5, 99999])
    assert (skipped.id, skipped.name) == (44057, "SAT 44057")
    assert re.match(reason, skipped.reason)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"MEAN_MOTION": float("nan")}, "MEAN_MOTION 'NaN' is not a number"),
        ({"MEAN_MOTION": 0}, "MEAN_MOTION '0' is not between"),
        ({"ECCENTRICITY": 1.2}, "ECCENTRICITY '1.2' is not between"),
        ({"INCLINATION": None}, "INCLINATION is missing"),
        ({"NORAD_CAT_ID": "x"}, "not a catalogue number"),
        ({"EPOCH": "2026-05-20 06:45"}, "lost its seconds"),
        ({"EPOCH": "01/02/2026 06:45:54"}, "day or the month first"),
        ({"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "SGP4 cannot use"),
        ({"ECCENTRICITY": 0.5, "MEAN_ANOMALY": 0}, "decayed"),
    ],
)
def test_values_that_sgp4_would_take_silently_are_skipped(read, changes, reason):
    constellation = read(as_json([record(1, **changes), record(2)]))
    assert constellation.ids == [2]
    assert re.match(f"line 2: .*{reason}", constellation.skipped[0].reason)


def test_one_unambiguous_date_settles_the_column(read):
    records = [record(1, EPOCH="01/06/2026 00:00:00"), record(2, EPOCH="31/05/2026 00:00:00")]
    first, second = read(as_csv(records)).elements
    assert first.epoch_s - second.epoch_s == 86_400


@pytest.mark.parametrize("form", WRITERS)
def test_a_download_cut_short_keeps_the_whole_records(read, form):
    constellation = read(WRITERS[form](RECORDS)[:-45])
    assert (constellation.ids, len(constellation.skipped)) == ([5, 44057], 1)


def test_duplicates_keep_the_newest(read):
    old, new = record(1, EPOCH="2026-05-19T00:00:00"), record(1)
    constellation = read(as_csv([old, new, old]))
    assert [e.epoch_s for e in constellation.elements] == [EPOCH.timestamp()]
    assert [s.reason[:19] for s in constellation.skipped] == [
        "line 2: a duplicate",
        "line 4: a duplicate",
    ]


LATER = {"EPOCH": "2026-06-20T00:00:00"}


@pytest.mark.parametrize(
    ("changes", "satellites"),
    [
        ({"OBJECT_NAME": "RENAMED", "MEAN_ANOMALY": 17.51}, 1),
        ({"MEAN_MOTION": 15.8, "RA_OF_ASC_NODE": 200, "INCLINATION": 53.2} | LATER, 1),
        ({"MEAN_MOTION": 15.0}, 2),
        ({"MEAN_ANOMALY": 40}, 2),
        ({"RA_OF_ASC_NODE": 12.5}, 2),
        ({"INCLINATION": 70} | LATER, 2),
    ],
)
def test_records_are_duplicates_only_if_they_can_be_one_object(read, changes, satellites):
    constellation = read(as_json([record(1), record(1, **changes)]))
    assert (len(constellation), len(constellation.skipped)) == (satellites, 2 - satellites)


def test_joined_files_keep_every_satellite_once(read):
    one_number = [r | {"NORAD_CAT_ID": 0} for r in shell(5, 8, INCLINATION=97)]
    text = as_tle(shell(6, 12) + shell(4, 12, INCLINATION=70) + one_number)
    constellation = read(text + text)
    assert len(constellation) == len(constellation.skipped) == 72 + 48 + 40
    assert "87 of the satellites" in constellation.warnings[0]
    assert len(read(text, strict=True)) == 72 + 1


@pytest.mark.parametrize(
    ("field", "bstar"),
    [
        ("00000000", 0),
        ("        ", 0),
        ("000000-0", 0),
        ("87000-10", 0.87e-10),
        ("-8700-10", -0.87e-10),
        ("012345-4", 0.12345e-4),
        (".12345-4", 0.12345e-4),
    ],
)
def test_drag_as_generators_write_it(read, field, bstar):
    assert [e.bstar for e in read(with_drag(TLE, field)).elements] == [bstar] * 3


@pytest.mark.parametrize("field", ["0.000123", "12345678", "1.2e-004"])
def test_drag_that_could_mean_two_things_is_refused(read, field):
    with pytest.raises(InputError, match="BSTAR"):
        read(with_drag(TLE, field))


@pytest.mark.parametrize("form", ["tle", "csv", "kvn", "xml"])
def test_a_code_page_changes_only_names_and_is_named(read, form):
    text = WRITERS[form]([record(1, OBJECT_NAME="TÜRKSAT")])
    constellation = read(text.encode("cp1252"))
    assert "Windows-1252" in constellation.warnings[0]
    assert contents(constellation) == contents(read(text))


@pytest.mark.parametrize("depth", [900, 100_000])
def test_deeply_nested_json_is_refused(read, depth):
    with pytest.raises(InputError, match="no usable element set"):
        read('{"MEAN_MOTION": ' + "[" * depth + "]" * depth + "}")


@pytest.mark.parametrize(
    ("text", "seems"),
    [
        (" \n", "is empty"),
        ("<!DOCTYPE html><title>403 Forbidden</title>", "web page.*403 Forbidden"),
        ("No GP data found", "error message"),
        ('{"error": "You must be logged in"}', "error message"),
        ("name,lat,lon\nOslo,60,11\n", "begins 'name,lat,lon.* read as TLE, and as OMM"),
        (re.sub(" +", " ", TLE), "no usable element set: line 2: .*collapsed"),
        (as_xml(RECORDS).replace("<ndm>", '<!DOCTYPE d [<!ENTITY a "b">]><ndm>'), "entities"),
    ],
    ids=lambda text: "",
)
def test_a_file_with_nothing_usable_is_refused_with_what_it_seems(read, text, seems):
    with pytest.raises(InputError, match=seems):
        read(text)


def test_a_file_beyond_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(LIMIT_BYTES + 1)
    with pytest.raises(InputError, match="too large"):
        load(file.name)


@settings(max_examples=150)
@given(st.sampled_from(list(WRITERS)), st.integers(0, 9999), st.integers(0, 9), st.text(max_size=3))
def test_any_damage_ends_in_finite_positions_or_a_refusal(read, form, where, removed, inserted):
    text = WRITERS[form](RECORDS)
    where %= len(text)
    try:
        constellation = read(text[:where] + inserted + text[where + removed :])
    except InputError:
        return
    assert np.isfinite(constellation.positions_km(constellation.start_s)).all()
    assert constellation.objects == len(constellation) + len(constellation.skipped)


def test_filters(read):
    text = as_json(
        [
            record(1, OBJECT_NAME="ONEWEB-1", MEAN_MOTION=13.16),
            record(2, OBJECT_NAME="STARLINK-2 [DTC]", MEAN_MOTION=15.7),
            record(3, OBJECT_NAME="STARLINK-3"),
        ]
    )
    assert read(text, name="starlink").ids == [2, 3]
    assert read(text, name="s*[dtc]").ids == [2]
    assert read(text, altitude_km=(500, 1300)).ids == [1, 3]
    with pytest.raises(InputError, match="passes the filter"):
        read(text, name="oneweb", altitude_km=(500, 600))


def test_time_starts_at_the_median_epoch_and_far_from_it_warns(read):
    text = as_json([record(day, EPOCH=f"2026-05-{day}T00:00:00") for day in (10, 11, 19)])
    assert read(text).start_s == parse_time("2026-05-11").timestamp()
    assert read(text).warnings == []
    assert "up to 61 days" in read(text, at=parse_time("2026-07-10")).warnings[0]


@pytest.mark.parametrize("text", ["", "soon", "2026-13-01", "01/02/2026", "0001-01-01", "5 25:00"])
def test_bad_times(text):
    with pytest.raises(InputError, match="the time"):
        parse_time(text)


def test_a_decayed_satellite_stays_lost_though_sgp4_brings_it_back(read):
    doomed = record(1, MEAN_MOTION=16.1, BSTAR=0.002, ECCENTRICITY=0)
    text = as_tle([doomed, record(2)])
    raw = Satrec.twoline2rv(*tle_lines(doomed))
    errors = [raw.sgp4_tsince(1440 * day)[0] for day in range(200)]
    fell = next(day for day, error in enumerate(errors) if error)
    back = errors.index(0, fell)

    network = Topology(read(text), links="range:20000")
    for day in range(fell, 200):
        snapshot = network.at(EPOCH.timestamp() + 86_400 * day)
        assert len(snapshot.pairs) == 0
        assert np.isfinite(snapshot.lat_deg).all()
    later = read(text, at=EPOCH + timedelta(days=back))
    assert (later.ids, later.skipped[0].id) == ([2], 1)


def test_a_constellation_survives_pickling(read):
    original = read(TLE)
    positions = original.positions_km(original.start_s)
    assert (pickle.loads(pickle.dumps(original)).positions_km(original.start_s) == positions).all()
