"""The physics: potentials in UFL, and the same potentials as C for the tensor path."""
