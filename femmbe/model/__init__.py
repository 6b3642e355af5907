"""The physics: potentials and sources in UFL, and the same as C for the cell kernels."""
