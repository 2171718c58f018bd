"""A mix network for low-orbit satellite constellations. Programs use `orbitmix.client`."""
