"""One seeded run of the network on a virtual clock: the daemons' logic without cryptography.

A run passes through `World` (orbits, links and each epoch's routes), `Traffic` (who sends what,
when), `Itineraries` (paths and mixes) and `Trace` (what became of each packet) to its measures.

Where it differs from the daemons, beyond what docs/guides/lab.md says:

- Mixes are drawn anew in each epoch, where the daemons keep them for a key epoch.
- Waypoints are drawn with replacement.
- A message is one stripe. A path avoids only those of its own stripe, and in a strict run none,
  where the daemons avoid the last few to the same far end.
- Any path of up to 250 links fits in a packet, unless `packet.segment_hops` or `packet.route_hops`
  is set.
- Packets that reach a mix at one instant, as a stop-and-go batch can, enter its pool one by one.
- Public packets come on top of `traffic.rate`, where the daemons' replace cover.
- There is no policing, and there are no alarms. Under loss the daemons aim up to half their loops
  at suspects, which fills some pools more than others.
"""

from ._conversations import LENGTHS, Evidence, converse
from ._counts import DOWNLINKS
from ._forest import along_routes
from ._makers import BLOCKS, CHOOSERS, guess_makers
from ._measures import MEASURES, POLAR_DEG, measure, path_anonymity
from ._observer import Observer
from ._run import run, simulate
from ._scenario import Lab, Scenario, lasting, make_scenario
from ._trace import Fate, Simulation, Trace, Visits
from ._traffic import Kind, Traffic
from ._world import Sky, World, load_sky
