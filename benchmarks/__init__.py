"""Speed and memory figures, each a ratio within one run. See `python -m benchmarks --help`."""
