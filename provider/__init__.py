"""The daemon at a ground site: it sends for its users, and keeps their mail."""
