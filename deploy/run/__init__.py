"""`up`, `down` and `upgrade`: runs a testbed's daemons as processes."""
