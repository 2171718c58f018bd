"""`status` and `health`: asks the daemons how they are doing, and follows traced packets."""
