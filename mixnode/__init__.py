"""The daemon that hosts satellites: each switches labels, and mixes when a packet asks it to."""
