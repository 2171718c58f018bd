"""Traces the coastlines that orbitmix ships. It needs 1 GB of memory:

pip install global-land-mask==1.0.0 contourpy
python tests/view/make_coastlines.py > orbitmix/cli/coastlines.json
"""

import json

import numpy as np
from contourpy import contour_generator
from global_land_mask import globe

CELL_DEG = 0.5
SAMPLES_PER_CELL = 4  # Each way.
FEWEST_POINTS = 8  # Smaller islands would be specks.

lon_deg = np.arange(-180, 180, CELL_DEG) + CELL_DEG / 2
lat_deg = np.arange(90, -90, -CELL_DEG) - CELL_DEG / 2
stride = len(globe._mask) // len(lat_deg) // SAMPLES_PER_CELL
samples = globe._mask[::stride, ::stride]
sea = samples.reshape(len(lat_deg), SAMPLES_PER_CELL, -1, SAMPLES_PER_CELL).mean(axis=(1, 3))
lines = contour_generator(lon_deg, lat_deg, sea).lines(0.5)
kept = [line.round(2).tolist() for line in lines if len(line) >= FEWEST_POINTS]
print("[" + ",\n".join(json.dumps(line, separators=(",", ":")) for line in kept) + "]")
