"""Private information retrieval: read a record without the server learning which.

The client is Microsoft SEAL's BFV. The server holds no secret and runs compiled kernels, which
only a process that makes a `Server` ever loads. docs/specification/pir.md describes the scheme.
"""

from orbitmix.errors import PeerError
from orbitmix.pir._batch import BatchLayout
from orbitmix.pir._bfv import DEGREE, Bfv, Polynomials
from orbitmix.pir._client import Client
from orbitmix.pir._layout import Layout, ceil_div
from orbitmix.pir._server import Server
from orbitmix.pir.parameters import KEY_BYTES

__all__ = [
    "DEGREE",
    "KEY_BYTES",
    "BatchLayout",
    "Bfv",
    "Client",
    "Layout",
    "PeerError",
    "Polynomials",
    "Server",
    "ceil_div",
]
