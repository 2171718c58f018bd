from orbitmix.daemon import daemon_command

from ._core import Emulator

emulator = daemon_command(
    "emulator", Emulator, "Turn orbits into each daemon's link schedule.", "daemons/emulator"
)
