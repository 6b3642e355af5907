"""Boxes, in the basis where B is the identity and K is diagonal."""
