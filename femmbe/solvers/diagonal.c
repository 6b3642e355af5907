/* The mixed system where B is the identity and K holds the eigenvalues. */
#include "calls.h"

/* `out` has a row for each of one or two loads. */
EXPORT void invert(const real *eigenvalues, double mass, double stiffness, double biharmonic,
                   Vectors loads, real *out) {
  const real a = mass, b = stiffness, c = biharmonic;
  const real *first = loads.at[0], *last = loads.at[loads.count - 1];
#pragma omp simd
  for (int64_t i = 0; i < loads.size; i++) {
    const real k = eigenvalues[i], inverse = 1 / (k * (c * k + b) + a);
    out[i] = inverse * first[i], out[(loads.count - 1) * loads.size + i] = inverse * last[i];
  }
}
