"""Mesh files. Each reader gives `Contents`, and names whatever of the film it cannot read."""
