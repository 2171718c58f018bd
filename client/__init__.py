"""Send and receive from a program, under trio or asyncio. See docs/reference/library.md."""

from orbitmix.errors import InputError, OrbitmixError

from ._library import Client, DeliveryError, UnreadableError
from .mail import Message
from .streams import Listener, Stream, StreamError, StreamRefused, StreamUnanswered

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
