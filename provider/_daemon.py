from orbitmix.daemon import daemon_command

from ._core import Provider

provider = daemon_command(
    "provider", Provider, "Send for users, and keep their mailboxes.", "daemons/London"
)
