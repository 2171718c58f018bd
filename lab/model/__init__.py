"""One seeded run of the network on a virtual clock: the daemons' logic without cryptography.

A run passes through `World` (orbits, links and each epoch's routes), `Traffic` (who sends what,
when), `Itineraries` (paths and mixes) and `Trace` (what became of each packet) to its measures.
"""

from ._conversations import LENGTHS, Evidence, converse
from ._counts import DOWNLINKS
from ._forest import along_routes
from ._makers import BLOCKS, CHOOSERS, guess_makers
from ._measures import MEASURES, POLAR_DEG, measure, path_anonymity
from ._run import run, simulate
from ._scenario import Lab, Scenario, lasting, make_scenario
from ._trace import Fate, Simulation, Trace
from ._traffic import Kind, Traffic
from ._world import Sky, World, load_sky
