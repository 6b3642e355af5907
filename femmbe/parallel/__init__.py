"""Keeping the ranks together, and moving arrays between them."""
