/* The cells of a box, by sum factorisation.
 *
 * A cell has N nodes and Q quadrature points along an edge. The tables are VALUE[Q*N], SLOPE[Q*Q]
 * (the derivative of the interpolant through the quadrature points) and WEIGHT[POINTS]. `cells`
 * holds the count and the size of the cells along each axis. Nodal arrays are C-ordered. */
#include "points.h"

#define DIM AMBIENT
#define POWER(n, k) ((k) == 0 ? 1 : (k) == 1 ? (n) : (k) == 2 ? (n) * (n) : (n) * (n) * (n))
#define AFTER(n, d) POWER(n, DIM - 1 - (d)) /* entries along the axes after d */
#define NODES POWER(N, DIM)

/* Apply a scaled table, or its transpose, along the middle axis of in[outer][from][inner]. */
INLINE void contract(const double *table, double scale, int transpose, int add, int outer, int from,
                     int to, int inner, const lanes *restrict in, lanes *restrict out) {
  for (int o = 0; o < outer; o++)
    for (int i = 0; i < inner; i++)
#pragma GCC unroll 12
      for (int t = 0; t < to; t++) {
        lanes sum = {0}, *into = out + (o * to + t) * inner + i;
#pragma GCC unroll 12
        for (int f = 0; f < from; f++)
          sum += table[transpose ? f * to + t : t * from + f] * in[(o * from + f) * inner + i];
        *into = add ? *into + scale * sum : scale * sum;
      }
}

/* Test the weighted values in work[DIM % 2] against the basis. */
INLINE void add_to_nodes(lanes work[2][POINTS], int used, const int32_t *corner,
                         const int64_t *offset, double *load) {
#pragma GCC unroll 3
  for (int d = DIM - 1; d >= 0; d--)
    contract(VALUE, 1, 1, 0, POWER(Q, d), Q, N, AFTER(N, d), work[1 - d % 2], work[d % 2]);
  for (int l = 0; l < used; l++)
    for (int n = 0; n < NODES; n++) load[corner[l] + offset[n]] += work[0][n][l];
}

INLINE void integrate(int forces, const void *const *cells, double beta, const double *phi,
                      double *load, Sums *sums) {
  const int64_t *counts = cells[0];
  const double *h = cells[1];
  int64_t stride[DIM], offset[NODES], index[DIM] = {0}, count = 1, size = 1;
  double volume = 1;
  for (int d = DIM - 1; d >= 0; d--) {
    stride[d] = size, size *= counts[d] * (N - 1) + 1;
    count *= counts[d], volume *= h[d];
  }
  for (int n = 0; n < NODES; n++) {
    offset[n] = 0;
    for (int d = 0; d < DIM; d++) offset[n] += n / AFTER(N, d) % N * stride[d];
  }
  for (int64_t start = 0; start < count; start += LANES) {
    const int used = count - start < LANES ? count - start : LANES;
    _Alignas(64) lanes work[2][POINTS], slopes[DIM][POINTS], weights[POINTS], present = {0};
    lanes *values = work[DIM % 2];
    int32_t corner[LANES] = {0};
    for (int l = 0; l < used; l++) {
      present[l] = volume;
      for (int d = 0; d < DIM; d++) corner[l] += index[d] * (N - 1) * stride[d];
      for (int d = DIM - 1; d >= 0 && ++index[d] == counts[d]; d--) index[d] = 0;
    }
    for (int q = 0; q < POINTS; q++) weights[q] = WEIGHT[q] * present;
    for (int n = 0; n < NODES; n++) work[0][n] = gather(phi + offset[n], corner);
#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(VALUE, 1, 0, 0, POWER(Q, d), N, Q, AFTER(N, d), work[d % 2], work[1 - d % 2]);
#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(SLOPE, 1 / h[d], 0, 0, POWER(Q, d), Q, Q, AFTER(Q, d), values, slopes[d]);
    at_points(forces, beta, weights, values, slopes, sums);
    if (!forces) continue;
    if (SOURCE) add_to_nodes(work, used, corner, offset, sums->supply);
#pragma GCC unroll 3
    for (int d = 0; d < DIM; d++)
      contract(SLOPE, 1 / h[d], 1, d > 0, POWER(Q, d), Q, Q, AFTER(Q, d), slopes[d], values);
    add_to_nodes(work, used, corner, offset, load);
  }
}
