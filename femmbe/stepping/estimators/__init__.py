"""Estimates of a step's error."""
