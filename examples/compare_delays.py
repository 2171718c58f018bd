"""Plots a delay rule of your own against the paper's three, in delays.png.

python examples/compare_delays.py [CONSTELLATION [RULE [SETTING=VALUE ...]]]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

from orbitmix import lab

constellation = sys.argv[1] if len(sys.argv) > 1 else "oneweb"
own = (
    sys.argv[2] if len(sys.argv) > 2 else f"{Path(__file__).with_name('delay_rule.py')}:even_pools"
)
rules = ["uniform", "centrality", "latitude", own]
settings = {"constellation.source": constellation, "lab.seconds": 60, "mix.share": 0.1}
settings |= dict(word.split("=", 1) for word in sys.argv[3:])

# Rules differ in how long they delay, so each is a curve: compare them at equal delay.
table = lab.sweep({"mix.delays": rules, "mix.delay_s": [0.1, 0.2, 0.5]}, settings, runs=3)

for rule in rules:
    rows = [row for row in table if row["mix.delays"] == rule]
    x, y, error = (
        [row[name] for row in rows]
        for name in ("delay_s", "sender_entropy_bits", "sender_entropy_bits_ci95")
    )
    plt.errorbar(x, y, error, marker="o", label=Path(rule).name)
plt.xlabel("Mean end-to-end delay (s)")
plt.ylabel("Sender entropy (bits)")
plt.legend()
plt.savefig("delays.png")
print("delays.png")
