"""The client daemon, which keeps a steady link to the user's provider."""

from ._core import ClientDaemon
