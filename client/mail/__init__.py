"""A user's mail: how it is sealed, stored, and exchanged with the provider."""

from ._correspondence import own_address
from ._envelope import Message
from ._exchange import Changes, Exchange
from ._home import POLL_S, Home, load_home_config
from ._store import Outgoing, Store
