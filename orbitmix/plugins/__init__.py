"""Users' own functions, named in a setting. docs/guides/extending.md is the manual.

A name is `file.py:function`, `module:function`, or the name of an entry point. To take one:

    PATH_STRATEGY.check(name)               # In the schema. Refuses a typo, and runs nothing.
    if PATH_STRATEGY.names_code(name):      # Otherwise it is one of the kind's `built_in`.
        plugin = load(PATH_STRATEGY, name)  # Runs the user's file, once in a process.
        result = plugin(question)           # A failure is a PluginError, with the user's line.
        if not sensible(result):
            raise plugin.nonsense(result, "a list of mixes")

The rest follows from `KINDS`, and a kind's own code need not think of it. Whoever reads a settings
file calls `anchored`, so a name in `Settings` needs no folder. `init` copies named files into the
testbed. The lab calls `pin`, so that code travels with a run and is part of its key in the journal.

Only `load` and `pin` run code. Give them names from local settings, never from the network, and
only in a process that calls the function: a client holds its operator's settings.
"""

from ._kinds import (
    DELAY_RULE,
    KINDS,
    LINK_RULE,
    MIXING_DISCIPLINE,
    NETWORK_KINDS,
    OBSERVER,
    PATH_STRATEGY,
    SENDER_KINDS,
    SLOT_POLICY,
    Kind,
    anchored,
)
from ._loading import Pinned, load, pin, pin_function, receive
from ._names import file_of, shown, unpinned
from ._plugin import FAILURES, Failures, Plugin, PluginError
