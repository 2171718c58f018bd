"""Send and receive from a program, under trio or asyncio. docs/library.md has an example."""

from orbitmix.errors import InputError, OrbitmixError

from ._envelope import Message
from ._library import Client, DeliveryError, UnreadableError

__all__ = ["Client", "DeliveryError", "InputError", "Message", "OrbitmixError", "UnreadableError"]
