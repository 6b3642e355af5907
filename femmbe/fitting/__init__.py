"""Fitting the model's numbers to scans. docs/fitting.md gives the method."""
