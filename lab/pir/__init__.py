"""The paper's PIR scenarios, run beside our own scheme and a plain download."""
