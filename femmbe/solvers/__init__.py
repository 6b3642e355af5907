"""Ways to solve (K B⁻¹ K + s K + p B) x = f, given the PETSc matrices B and K."""
