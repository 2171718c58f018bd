"""Daemons call the compiled `peel` only from other kernels. This lets a test call it."""

import numpy as np

from orbitmix.compiled import _sphinx
from orbitmix.compiled.jit import kernel


@kernel(b"", b"", b"", b"", allocates=True)
def peel(secret, associated, header, payload):
    verdict, replay_tag, routing, onward, inner, key = _sphinx.peel(
        np.frombuffer(secret, np.uint8),
        np.frombuffer(associated, np.uint8),
        np.frombuffer(header, np.uint8),
        np.frombuffer(payload, np.uint8),
    )
    parts = replay_tag.tobytes(), routing.tobytes(), onward.tobytes(), inner.tobytes()
    return verdict, parts[0], parts[1], parts[2], parts[3], key.tobytes()
