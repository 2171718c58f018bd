"""`init`: checks a constellation, and writes a testbed for one machine, several, or containers."""
