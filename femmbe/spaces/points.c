/* What the cell kernels of both paths share: eight cells at a time, one in each SIMD lane.
 *
 * Defined above this text: POINTS, the quadrature points of a cell; AMBIENT, the components of a
 * gradient; and density(), which is N and its derivative, generated from UFL. */
#include <stdint.h>

#define LANES 8
#define INLINE static inline __attribute__((always_inline))

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

typedef struct {
  double remainder, squares, cubes, slopes, steepest;
} Sums;

/* Add the integral of N. Then turn each slope into its weighted force, or add the moments. */
INLINE void at_points(int forces, double beta, const lanes *weights, const lanes *values,
                      lanes slopes[AMBIENT][POINTS], Sums *sums) {
  double(*g)[POINTS * LANES] = (void *)slopes;
  const double *w = (const double *)weights, *u = (const double *)values;
  double remainder = 0, squares = 0, cubes = 0, steep = 0, steepest = sums->steepest;
  for (int i = 0; i < POINTS * LANES; i++) {
    double slope[AMBIENT], force[AMBIENT], squared = 0;
    for (int d = 0; d < AMBIENT; d++) slope[d] = g[d][i], squared += slope[d] * slope[d];
    remainder += w[i] * density(slope, beta, force);
    if (forces)
      for (int d = 0; d < AMBIENT; d++) g[d][i] = w[i] * force[d];
    else {
      squares += w[i] * u[i] * u[i], cubes += w[i] * u[i] * u[i] * u[i];
      steep += w[i] * squared, steepest = fmax(steepest, squared);
    }
  }
  sums->remainder += remainder, sums->squares += squares, sums->cubes += cubes;
  sums->slopes += steep, sums->steepest = steepest;
}

INLINE lanes gather(const double *from, const int32_t *at) {
  return (lanes){from[at[0]], from[at[1]], from[at[2]], from[at[3]],
                 from[at[4]], from[at[5]], from[at[6]], from[at[7]]};
}

/* Each path defines this for its own `cells`. With `forces`, it adds the variation to `load`. */
INLINE void integrate(int forces, const void *const *cells, double beta, const double *phi,
                      double *load, Sums *sums);

void survey(const void *const *cells, double beta, const double *phi, Sums *sums) {
  *sums = (Sums){0};
  integrate(0, cells, beta, phi, 0, sums);
}

void variation(const void *const *cells, double beta, const double *phi, double *load, Sums *sums) {
  *sums = (Sums){0};
  integrate(1, cells, beta, phi, load, sums);
}
