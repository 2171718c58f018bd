"""Coverage-guided fuzzing of every target, with Atheris: `make fuzz`.

The first byte of an input picks the target. Further arguments go to libFuzzer.
"""

import logging
import sys
import tempfile
from pathlib import Path
from random import Random

import atheris

with atheris.instrument_imports(include=["orbitmix"], exclude=["orbitmix.pir", "orbitmix.orbits"]):
    from orbitmix.simulation._world import World
    from tests.fuzz.targets import SETTINGS, feed, make_targets
    from tests.testbeds import make_testbed

RUNS_BETWEEN_TICKS = 200


def main():
    logging.disable()
    with tempfile.TemporaryDirectory(dir="build") as scratch:
        world = World(make_testbed(Path(scratch, "net"), *SETTINGS)).ready()
        targets, rng, runs = list(make_targets(world).values()), Random(0), iter(range(10**12))
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for number, target in enumerate(targets):
            for example in range(10):
                (corpus / f"{number}-{example}").write_bytes(bytes([number]) + target.example(rng))

        def run_one(data):
            if data:
                feed(targets[data[0] % len(targets)], data[1:])
            if next(runs) % RUNS_BETWEEN_TICKS == 0:
                world.run(0.01)

        atheris.Setup([*sys.argv, "-artifact_prefix=build/", str(corpus)], run_one)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
