"""A simulation in a folder: recording, stopping and resuming it."""
