from orbitmix.daemon import daemon_command

from ._core import Mixnode

mixnode = daemon_command("mixnode", Mixnode, "Host one satellite or many.", "daemons/mixnode-1")
