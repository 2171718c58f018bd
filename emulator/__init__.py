"""The daemon that turns orbits into link schedules. It relays no packet."""
