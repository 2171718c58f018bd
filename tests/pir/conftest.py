import pytest

from orbitmix.pir import Client, Server
from tests.pir.tables import KEY


@pytest.fixture(scope="session")
def client():
    return Client()


@pytest.fixture(scope="session")
def server(client):
    with Server(workers=2) as server:
        server.add_keys(KEY, client.public_keys)
        yield server
