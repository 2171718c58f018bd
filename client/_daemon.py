from orbitmix.daemon import daemon_command

from ._core import ClientDaemon

client = daemon_command(
    "client", ClientDaemon, "Keep a steady link to a user's provider.", "users/alice"
)
