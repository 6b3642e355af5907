"""Compiling C for this processor, into a cache that is safe to share and to kill."""
