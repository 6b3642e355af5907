/* Integrals of N(grad phi) over a box, by sum factorisation, on eight cells at a time.
 *
 * Defined above this text: DIM; N nodes and Q quadrature points along a cell's edge; the tables
 * VALUE[Q*N], SLOPE[Q*Q] (the derivative of the interpolant through the quadrature points) and
 * WEIGHT[Q^DIM]; and density(). Nodal arrays are C-ordered, with cells*(N-1)+1 nodes an axis. */
#include <stdint.h>

#define LANES 8
#define POWER(n, k) ((k) == 0 ? 1 : (k) == 1 ? (n) : (k) == 2 ? (n) * (n) : (n) * (n) * (n))
#define NODES POWER(N, DIM)
#define POINTS POWER(Q, DIM)
#define INLINE static inline __attribute__((always_inline))

typedef double lanes __attribute__((vector_size(8 * LANES), may_alias));

/* Apply a table, or its transpose, along the middle axis of in[outer][from][inner]. */
INLINE void contract(const double *table, int transpose, int add, int outer, int from, int to,
                     int inner, const lanes *restrict in, lanes *restrict out) {
  for (int o = 0; o < outer; o++)
    for (int i = 0; i < inner; i++)
#pragma GCC unroll 12
      for (int t = 0; t < to; t++) {
        lanes sum = add ? out[(o * to + t) * inner + i] : (lanes){0};
#pragma GCC unroll 12
        for (int f = 0; f < from; f++)
          sum += table[transpose ? f * to + t : t * from + f] * in[(o * from + f) * inner + i];
        out[(o * to + t) * inner + i] = sum;
      }
}

/* Without `load`: sums = (integral of N, integral of phi^3, largest squared slope).
 * With it: sums[0] = integral of N, and its variation is added to `load`. */
INLINE void integrate(const int64_t *cells, const double *h, double beta, const double *phi,
                      double *load, double *sums) {
  int64_t stride[DIM], offset[NODES], index[DIM] = {0}, count = 1, size = 1;
  double volume = 1, scale[DIM];
  for (int d = DIM - 1; d >= 0; d--) {
    stride[d] = size, size *= cells[d] * (N - 1) + 1;
    count *= cells[d], volume *= h[d], scale[d] = 1 / h[d];
  }
  for (int n = 0; n < NODES; n++) {
    offset[n] = 0;
    for (int d = 0; d < DIM; d++) offset[n] += n / POWER(N, DIM - 1 - d) % N * stride[d];
  }
  double energy = 0, cubes = 0, steepest = 0;
  for (int64_t start = 0; start < count; start += LANES) {
    const int used = count - start < LANES ? count - start : LANES;
    lanes work[2][POINTS], slopes[DIM][POINTS], weights[POINTS], present = {0};
    int64_t corner[LANES] = {0};
    for (int l = 0; l < used; l++) {
      present[l] = volume;
      for (int d = 0; d < DIM; d++) corner[l] += index[d] * (N - 1) * stride[d];
      for (int d = DIM - 1; d >= 0 && ++index[d] == cells[d]; d--) index[d] = 0;
    }
    for (int n = 0; n < NODES; n++) {
      const double *at = phi + offset[n];
      work[0][n] = (lanes){at[corner[0]], at[corner[1]], at[corner[2]], at[corner[3]],
                           at[corner[4]], at[corner[5]], at[corner[6]], at[corner[7]]};
    }
#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(VALUE, 0, 0, POWER(Q, d), N, Q, POWER(N, DIM - 1 - d), work[d % 2], work[1 - d % 2]);
    lanes *values = work[DIM % 2];
#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(SLOPE, 0, 0, POWER(Q, d), Q, Q, POWER(Q, DIM - 1 - d), values, slopes[d]);
    for (int q = 0; q < POINTS; q++) weights[q] = WEIGHT[q] * present;

    double(*g)[POINTS * LANES] = (void *)slopes;
    const double *w = (double *)weights, *u = (double *)values;
    for (int i = 0; i < POINTS * LANES; i++) {
      double slope[DIM], force[DIM], squared = 0;
      for (int d = 0; d < DIM; d++) slope[d] = g[d][i] * scale[d], squared += slope[d] * slope[d];
      energy += w[i] * density(slope, beta, force);
      if (load)
        for (int d = 0; d < DIM; d++) g[d][i] = w[i] * scale[d] * force[d];
      else
        cubes += w[i] * u[i] * u[i] * u[i], steepest = fmax(steepest, squared);
    }
    if (!load) continue;

#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(SLOPE, 1, d > 0, POWER(Q, d), Q, Q, POWER(Q, DIM - 1 - d), slopes[d], values);
#pragma GCC unroll 3
    for (int d = DIM - 1; d >= 0; d--)
      contract(VALUE, 1, 0, POWER(Q, d), Q, N, POWER(N, DIM - 1 - d), work[1 - d % 2], work[d % 2]);
    for (int l = 0; l < used; l++)
      for (int n = 0; n < NODES; n++) load[corner[l] + offset[n]] += work[0][n][l];
  }
  sums[0] = energy, sums[1] = cubes, sums[2] = steepest;
}

void survey(const int64_t *cells, const double *h, double beta, const double *phi, double *sums) {
  integrate(cells, h, beta, phi, 0, sums);
}

__attribute__((nonnull(5))) void variation(const int64_t *cells, const double *h, double beta,
                                           const double *phi, double *load, double *sums) {
  integrate(cells, h, beta, phi, load, sums);
}
