"""Substrates as plain arrays: boxes, built-in shapes, mesh files, their checks and periodicity."""
