"""Testbeds: making one, running its daemons, and looking in on them."""
