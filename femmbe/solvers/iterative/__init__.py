"""PETSc's Krylov solvers on the mixed system, with a multigrid cycle and a warm start."""
