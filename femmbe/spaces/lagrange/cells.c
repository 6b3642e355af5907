/* The cells of any mesh.
 *
 * A cell has NODES nodes and DIM reference coordinates. `cells` holds: the numbers of straight and
 * of curved batches; the basis [POINTS][NODES][1 + DIM], values and then derivatives; the weights;
 * the nodes of each batch; and the maps, one for a straight batch and POINTS for a curved one. */
#include "points.h"

typedef struct {
  lanes inverse[DIM][AMBIENT], stretch; /* dX/dx, and the volume of a unit of X */
} Map;

INLINE void integrate(int forces, const void *const *cells, double beta, const double *phi,
                      double *load, Sums *sums) {
  const int64_t *batches = cells[0];
  const double(*basis)[NODES][1 + DIM] = cells[1], *weight = cells[2];
  const int32_t(*nodes)[NODES][LANES] = cells[3];
  const Map *maps = cells[4];
  for (int64_t b = 0; b < batches[0] + batches[1]; b++) {
    const int curved = b >= batches[0];
    _Alignas(64) lanes own[NODES], values[POINTS], weights[POINTS], slopes[AMBIENT][POINTS];
    _Alignas(64) lanes along[POINTS][DIM];
    for (int n = 0; n < NODES; n++) own[n] = gather(phi, nodes[b][n]);
    for (int q = 0; q < POINTS; q++) {
      const Map *map = maps + curved * q;
      lanes sum[1 + DIM] = {0};
#pragma GCC unroll 16
      for (int n = 0; n < NODES; n++)
        for (int d = forces; d <= DIM; d++) sum[d] += basis[q][n][d] * own[n];
      values[q] = sum[0], weights[q] = weight[q] * map->stretch;
      for (int a = 0; a < AMBIENT; a++) {
        slopes[a][q] = (lanes){0};
        for (int d = 0; d < DIM; d++) slopes[a][q] += map->inverse[d][a] * sum[1 + d];
      }
    }
    at_points(forces, beta, weights, values, slopes, sums);
    for (int q = 0; forces && q < POINTS; q++)
      for (int d = 0; d < DIM; d++) {
        along[q][d] = (lanes){0};
        for (int a = 0; a < AMBIENT; a++)
          along[q][d] += maps[curved * q].inverse[d][a] * slopes[a][q];
      }
    for (int n = 0; forces && n < NODES; n++) {
      lanes sum[DIM] = {0};
#pragma GCC unroll 16
      for (int q = 0; q < POINTS; q++)
        for (int d = 0; d < DIM; d++) sum[d] += basis[q][n][1 + d] * along[q][d];
      for (int d = 1; d < DIM; d++) sum[0] += sum[d];
      for (int l = 0; l < LANES; l++) load[nodes[b][n][l]] += sum[0][l];
    }
    for (int n = 0; SOURCE && forces && n < NODES; n++) {
      lanes sum = {0};
#pragma GCC unroll 16
      for (int q = 0; q < POINTS; q++) sum += basis[q][n][0] * values[q];
      for (int l = 0; l < LANES; l++) sums->supply[nodes[b][n][l]] += sum[l];
    }
    maps += curved ? POINTS : 1;
  }
}
