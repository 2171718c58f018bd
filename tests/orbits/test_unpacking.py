"""Archives and standard input."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
from importlib import import_module
from pathlib import Path

import pytest

from orbitmix.errors import InputError
from orbitmix.orbits import Topology, load, read_sites
from orbitmix.settings import read_toml
from orbitmix.settings.constellation import topology_of
from orbitmix.storage import read_bytes
from orbitmix.storage._unpacking import _ZSTD
from tests.orbits.graphs import links
from tests.orbits.samples import as_tle, shell
from tests.testbeds import make_testbed

DATA = b"a = 1\n" + b"#" * 20_000
HYPATIA = {
    "shell/tles.txt": as_tle(shell(6, 11, INCLINATION=86, MEAN_MOTION=13)).encode(),
    "shell/isls.txt": b"0 1\n1 2\n",
    "shell/ground_stations.txt": b"0,Manila,14.6,121,0\n1,Dalian,38.9,121.6,0\n",
    "shell/description.txt": b"max_gsl_length_m=4000000\n",
}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(out := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        for name, data in files.items():
            (member := tarfile.TarInfo(f"./{name}")).size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return out.getvalue()


def pipe_in(monkeypatch, data):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))


PACKINGS = {
    "plain": bytes,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zst": lambda data: import_module(_ZSTD).compress(data),
    "macos": lambda data: zipped({"d/": "", "d/x": data, "__MACOSX/d/._x": "?", ".DS_Store": "?"}),
    "with notes": lambda data: zipped({"readme.txt": "?", "x": data, "LICENSE": "?"}),
    "kmz": lambda data: zipped({"files/icon": "?", "doc.kml": data}),
    "gdal's kmz": lambda data: zipped({"doc.kml": "?", "layers/x.kml": data}),
    "tar": lambda data: tarred({"._x": b"?", "x": data}),
    "twice": lambda data: zipped({"x.gz": gzip.compress(data)}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_packed_or_piped_file_is_the_plain_one_under_the_same_limit(save, monkeypatch, packing):
    pipe_in(monkeypatch, packed := PACKINGS[packing](DATA))
    for path in (save(packed), Path("-")):
        assert read_bytes(path, limit_bytes=2 * len(DATA)) == DATA
        assert read_toml(path) == {"a": 1}
        with pytest.raises(InputError, match="too large"):
            read_bytes(path, limit_bytes=len(DATA) - 1)


@pytest.mark.parametrize(
    ("content", "inner", "cause"),
    [
        (zipped({"a.csv": "", "b.csv": ""}), "", "several files.*input/a.csv"),
        (zipped({"a.csv": ""}), "b.csv", r"no 'b.csv', only \['a.csv'\]"),
        (zipped({}), "", "holds no files"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.xml": ""}), "", "office document"),
        (zipped({"a.dbf": "", "a.shp": b"\0\0\x27\x0a", "a.shx": ""}), "", "a shapefile"),
        (zipped({"a": DATA}, zipfile.ZIP_BZIP2), "", "unusual method"),
        (zipped({"a": DATA})[:-30], "", "damaged or incomplete"),
        (gzip.compress(DATA)[:-9], "", "damaged or incomplete"),
        (zipped({"a": tarred({"b": tarred({"c": DATA})})}), "", "packed more than 4 times"),
        (DATA, "a.csv", "not a folder or archive"),
    ],
    ids=lambda value: "",
)
def test_refusals_name_the_cause(save, content, inner, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(save(content) / inner)


def test_a_pipe_with_a_name_can_be_read_twice():
    reader, writer = os.pipe()
    os.write(writer, b"text")
    os.close(writer)
    assert [read_bytes(Path(f"/dev/fd/{reader}")) for _ in range(2)] == [b"text"] * 2
    os.close(reader)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_an_archive_of_hypatias_folder_is_that_folder(save, pack):
    hypatia = load(str(save(pack(HYPATIA))))
    assert hypatia.ground == "range:4000"
    assert links(Topology(hypatia).at(hypatia.start_s)) == {(0, 1), (1, 2)}
    assert [site.name for site in read_sites(hypatia.sites_file)] == ["Manila", "Dalian"]


def test_a_testbed_needs_its_input_only_once(tmp_path, monkeypatch):
    flight = b"time,lat,lon\n0,1,1\n9000,2,2\n"
    pipe_in(monkeypatch, zipped({"t": HYPATIA["shell/tles.txt"], "flight.csv": flight}))
    source = load("-/t")
    wanted = sorted(links(Topology(source).at(source.start_s)))[1:]
    (path := tmp_path / "links.gz").write_bytes(
        gzip.compress("".join(f"{a} {b} {{}}\n" for a, b in wanted).encode())
    )
    chosen = f"links.model=file:{path}", "sites.places=0,0", "sites.file=-/flight.csv"
    testbed = make_testbed(tmp_path / "net", *chosen, constellation="-/t")
    path.unlink()
    pipe_in(monkeypatch, b"")
    snapshot = topology_of(testbed.roster, testbed.settings, testbed.folder).at(
        source.start_s + 9000
    )
    assert sorted((a, b) for a, b in links(snapshot) if b < len(source)) == wanted
    assert (snapshot.sites[1].name, snapshot.sites[1].lat_deg) == ("flight", 2)
