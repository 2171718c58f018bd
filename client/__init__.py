"""Send and receive from a program, under trio or asyncio. docs/library.md has an example."""

from orbitmix.errors import InputError, OrbitmixError

from ._envelope import Message
from ._library import Client, DeliveryError, UnreadableError
from ._local import StreamError, StreamRefused, StreamUnanswered
from ._streams import Listener, Stream

__all__ = [
    "Client",
    "DeliveryError",
    "InputError",
    "Listener",
    "Message",
    "OrbitmixError",
    "Stream",
    "StreamError",
    "StreamRefused",
    "StreamUnanswered",
    "UnreadableError",
]
