import pytest

from orbitmix.orbits import load


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Writes text or bytes to a file whose name says nothing about its format."""
    path = tmp_path_factory.mktemp("orbits") / "input"

    def write(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def read(save):
    return lambda content, **options: load(str(save(content)), **options)
