"""`fault` and `invite`: the operator's orders to a running testbed."""
