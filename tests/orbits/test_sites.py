import pytest

from orbitmix.deploy.create._sites import choose_sites
from orbitmix.errors import InputError
from orbitmix.orbits import Site, Topology, load, parse_site, random_sites, read_sites
from orbitmix.settings import make_settings
from tests.orbits.graphs import links

SITES = [Site("São Paulo", -23.55, -46.625), Site("Zürich", 47.375, 8.5)]


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nSão Paulo,-23.55,-46.625\nZürich,47.375,8.5",
        "Sites\n\nLongitude (°);City;Latitude\n−46,625;São Paulo;-23,55;\n;;\n8,5;Zürich;47,375",
        'id, name, lat, lng\n1, "São\nPaulo", "23,55 S", 46.625W\n2, Zu\u0308rich, N47.375, +8.5',
        "Site\tLAT\tLON\nSão Paulo\t23°33'S\t-46°37'30\"\nZürich\t47°22′30″ N\t8.5° E",
        "name,lat,lon\nSão Paulo,23 33 00 S,–46:37:30\nZürich,47°22'30''N,8 30.0 E",
        "By latitude, longitude\nname,lat,lon\nSão Paulo,-23.55,-46.625\nZürich,47.375,8.5",
        *(
            f"{header}\nSão Paulo,-23.55,-46.625\nZürich,47.375,8.5"
            for header in [
                "name,latitude_degree,longitude_degree",
                "stationName,decimalLatitude,decimalLongitude",
                "Ground station,GPS Lat [°N],GPS Long [°E]",
                "Ort,Breitengrad,Längengrad",
            ]
        ),
        "0,São Paulo,-23.55,-46.625,760\n1,Zürich,47.375,8.5,408",
        "0,São Paulo,-23.55,-46.625,0,4e6,-4e6,-2e6\n1,Zürich,47.375,8.5,0,4e6,6e5,4e6",
        "1\tSão Paulo\tSao Paulo\tSampa,SP\t-23.55\t-46.625\tP" + "\tx" * 12 + "\n"
        "2\tZürich\tZurich\t\t47.375\t8.5\tP" + "\tx" * 12,
    ],
)
def test_tables_as_people_save_them(save, text):
    assert read_sites(save(text.encode("utf-16"))) == SITES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Oslo,60,11", "no header row"),
        ("name,lat,lon\n", "no sites"),
        ("name,lat,lon\nOslo,59,9,10,7", "line 2: the row has 5 cells"),
        ("name,lat,lon\n\nSydney,151,-34", "line 3: latitude 151"),
        ("name,lat,lon\nOslo,60E,11N", "line 2: latitude '60E'"),
        ("name,lat,lon\nLima,-12S,77W", "line 2: latitude '-12S'"),
        ("\n", "is empty"),
        ("60,11\n-12,-77", "no header row"),
        ("0,Oslo,60,11,0\n1,Lima,south,-77,0", "line 2: latitude 'south'"),
        ("name,lat,lon\nOslo,59 75 00,11", "line 2: latitude '59 75 00'"),
        ("name,lat,lon,mask\nOslo,60,11,90", "line 2: the elevation mask 90"),
        ("name,lat (rad),lon (rad)\nOslo,1.05,0.19", "line 1: .* must be in degrees"),
        ("name,lat,Longitude (°W)\nLima,-12,77", "line 1: .* east positive"),
        ("from_lat,from_lon,to_lat,to_lon\n1,2,3,4", "both 'from_lat' and 'to_lat'"),
        ("name,lat,lon\nA,1,2\nTotal,1,2", "line 3: .*summary row"),
    ],
)
def test_bad_tables_name_line_and_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sites(save(text))


def read_with_warnings(path, **options):
    warnings = []
    return read_sites(path, warn=warnings.append, **options), warnings


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("city,country,lat,lng\nA,Peru,1,2\nA,Spain,3,4", ["A (Peru)", "A (Spain)"]),
        ("city,country,state,lat,lng\nA,US,OR,1,2\nA,US,ME,3,4", ["A (OR)", "A (ME)"]),
        ("name,lat,lon\nA,1,2\nA (2),5,6\nA,3,4\nA,1,2", ["A (1)", "A (2)", "A (3)"]),
    ],
)
def test_namesakes_are_told_apart(save, text, names):
    assert [site.name for site in read_sites(save(text))] == names


def test_a_code_page_is_assumed_aloud_even_for_part_of_a_file(save):
    saved = "name,lat,lon\nSão Paulo,-23.55,-46.625\n".encode()
    sites, (warning,) = read_with_warnings(save(saved + "Zürich,47.375°,8.5°".encode("cp1252")))
    assert sites == SITES
    assert "line 3" in warning and "Windows-1252" in warning


@pytest.mark.parametrize(
    "heading", ["min_elevation_deg", "Elevation mask (°)", "minEl", "elevation_angle"]
)
def test_masks_are_read_and_other_columns_named_once(save, heading):
    text = f"name,lat,lon,elevation,{heading},owner\nA,1,2,30,12.5,x\nB,3,4,40,,y"
    sites, (warning,) = read_with_warnings(save(text))
    assert [site.mask_deg for site in sites] == [12.5, None]
    assert warning.endswith("columns not used: 'elevation', 'owner'")


def test_a_long_list_is_read_only_as_far_as_it_is_needed(save):
    path = save("name,lat,lon\n" + "".join(f"{n:<99},1,2\n" for n in range(50_000)) + "broken")
    assert path.stat().st_size > 5_000_000
    settings = make_settings({"sites": {"file": str(path), "places": ["Oslo:60,11"]}})
    assert [site.name for site in choose_sites(settings, load("iridium"), 3, print)] == [
        "Oslo",
        "0",
        "1",
    ]
    with pytest.raises(InputError, match="--providers N takes the first N"):
        choose_sites(settings, load("iridium"), None, print)


def test_a_mask_replaces_the_rules_elevation_but_not_its_range():
    oneweb = load("oneweb")

    def seen(mask_deg, ground):
        topology = Topology(oneweb, [Site("", 60, 11, mask_deg)], "range:1", ground)
        return links(topology.at(oneweb.start_s))

    assert seen(5, "elevation:40") == seen(None, "elevation:5") > seen(None, "elevation:40")
    assert seen(5, "range:2000") == seen(None, "range:2000") > seen(45, "range:2000")


def test_typed_sites():
    assert parse_site("Zürich: 47.375, 8.5") == parse_site("Zürich:47,375;8,5") == SITES[1]
    assert parse_site("-23.55,-46.625") == Site("-23.55,-46.625", -23.55, -46.625)


@pytest.mark.parametrize("text", ["", "Oslo", "1,2,3", "91,0", "0,400", "nan,0", "1,"])
def test_badly_typed_sites(text):
    with pytest.raises(InputError):
        parse_site(text)


def test_random_sites_are_seeded_and_fill_the_band_evenly_by_area():
    sites = random_sites(4000, seed=1)
    assert sites[:5] == random_sites(5, seed=1) != random_sites(5, seed=2)
    assert 54 < max(abs(site.lat_deg) for site in sites) <= 55
    assert sum(abs(site.lat_deg) < 24.2 for site in sites) == pytest.approx(2000, abs=100)
