import pytest

from orbitmix.errors import InputError
from orbitmix.storage import read_text

TEXT = "name = 'Zürich'\nrate = 5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(save, encoding, mark, ending):
    saved = mark + TEXT.replace("\n", ending).replace(" ", "\xa0")
    assert read_text(save(saved.encode(encoding)), limit_bytes=1000) == TEXT


@pytest.mark.parametrize(("declared", "actual"), [("cp1252", "cp1252"), ("UTF-16", "utf-8")])
def test_an_xml_declaration_is_believed_where_it_fits(save, declared, actual):
    text = f'<?xml version="1.0" encoding="{declared}"?><a>é </a>'
    assert read_text(save(text.encode(actual)), limit_bytes=1000) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a\nZürich".encode("cp1252"), "line 2: byte 0xfc is not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "is not UTF-16"),
        (b"\xd0\xcf\x11\xe0", "office document"),
        (b"SQLite format 3\0", "GeoPackage"),
        (b"\x7fELF\x02\x00\x00", "binary data"),
        (b"x" * 101, "too large: the limit is 100 bytes"),
    ],
)
def test_refusals_name_the_cause(save, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(save(content), limit_bytes=100)


@pytest.mark.parametrize("name", ["absent", "."])
def test_a_path_that_is_no_file(tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path / name, limit_bytes=1_000_000)
