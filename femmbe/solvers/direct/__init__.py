"""A sparse direct solver that is made for many solves."""
