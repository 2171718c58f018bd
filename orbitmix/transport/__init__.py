"""Time, sockets and the reliable request/response protocol that carries all control traffic."""

from ._blocking import BlockingCaller
from ._buffers import BUFFER_ADVICE, OVERFLOWS
from ._caller import CallError, Channel, OtherVersion, Peer, Refused, UnknownHost, Unreachable
from ._clock import Clock
from ._delay_line import Address, Datagram
from ._endpoint import Endpoint, Poll, anyone
from ._fast_path import FastPath
from ._frames import FRAGMENT_BYTES, Method, pack, unpack
from ._names import ascii_host, listening_host, loopback_for, resolve
from ._network_clock import NetworkClock
from ._rate_limit import RateLimit, charge, has_room
from ._scheduler import Alarm, Job, Resolution, Scheduler
from ._server import Asked
from ._sockets import MAX_DATAGRAM_BYTES, Sockets, allow_open_files
from ._timing import LATE_S, OVERDUE_S, TICK_S, Timing
from ._versions import version_clash
