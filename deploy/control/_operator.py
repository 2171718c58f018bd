"""Calls a running testbed with the operator's key."""

import contextlib
from collections.abc import Iterator

from orbitmix.transport import BlockingCaller, Unreachable

from ..testbed import Testbed


@contextlib.contextmanager
def as_operator(testbed: Testbed) -> Iterator[BlockingCaller]:
    with testbed.operator() as operator:
        try:
            yield operator
        except Unreachable as error:
            raise Unreachable(f"{error}; is the testbed up?") from None
