"""TCP connections over streams, for `expose`, `forward` and `proxy`."""

from ._ends import SERVICE, Entry, Exit
from ._relaying import serve_callers
from ._socks import Target
