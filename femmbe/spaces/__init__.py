"""The discrete problem in space: one small interface, with a UFL and a tensor-product form."""
