from orbitmix.daemon import daemon_command

from ._core import Directory

directory = daemon_command(
    "directory", Directory, "Publish routes and answer PIR queries.", "daemons/directory-1"
)
