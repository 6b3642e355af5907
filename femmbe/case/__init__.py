"""What a run is asked to do: the schema of a case, and its file."""
