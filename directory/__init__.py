"""The daemon that builds each epoch's route table, signs for it, and answers PIR queries."""
