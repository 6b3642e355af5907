"""Any mesh, through UFL and DOLFINx."""
