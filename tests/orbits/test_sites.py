import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import Site, parse_site, random_sites, read_sites

SITES = [Site("São Paulo", -23.55, -46.625), Site("Zürich", 47.375, 8.5)]


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nSão Paulo,-23.55,-46.625\nZürich,47.375,8.5",
        "Sites\n\nLongitude (°);City;Latitude\n−46,625;São Paulo;-23,55;\n;;\n8,5;Zürich;47,375",
        'id, name, lat, lng\n1, "São\nPaulo", "23,55 S", 46.625W\n2, Zu\u0308rich, N47.375, +8.5',
        "Site\tLAT\tLON\nSão Paulo\t23°33'S\t-46°37'30\"\nZürich\t47°22′30″ N\t8.5° E",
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
        ("name,lat,lon\nA,1,2\nA,3,4", "line 3: another site is already named"),
        ("name,lat,lon\nA,1,2\nTotal,1,2", "line 3: .*summary row"),
    ],
)
def test_bad_tables_name_line_and_cause(save, text, cause):
    with pytest.raises(InputError, match=cause):
        read_sites(save(text))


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
