"""A user's commands. `orbitmix.cli` loads each module only when it is needed."""
