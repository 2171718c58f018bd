"""The simulator, the experiments that use it, and the PIR scenarios."""
