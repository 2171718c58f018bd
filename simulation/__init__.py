"""The daemons' own cores on a virtual clock and an in-memory network."""
