/* What the cell kernels of both paths share: one cell in each lane of a vector.
 *
 * generated.h defines POINTS, the quadrature points of a cell; AMBIENT, the components of a
 * gradient; and density(), which is N and its derivative, from UFL. With SOURCE it has
 * source() too. Those read the first PATTERN, and the rest, of each point's GIVEN numbers. */
#include <math.h>

#include "generated.h"
#include "simd.h"

typedef struct {
  double remainder, heights, squares, cubes, slopes, quartics, steepest;
  const lanes *given; /* [GIVEN][POINTS] of the next batch */
  double *supply;     /* the source's load */
  double selected;    /* the slope m: the potential is m^2 F(g/m) */
} Sums;

/* Add the integral of N. Then add the moments; or turn each slope into its weighted force, and
 * each value into its weighted source. */
INLINE void at_points(int forces, double beta, const lanes *weights, lanes *values,
                      lanes slopes[AMBIENT][POINTS], Sums *sums) {
  double(*g)[POINTS * LANES] = (void *)slopes;
  const double *w = (const double *)weights, *restrict parts = (const double *)sums->given;
  double *u = (double *)values;
  sums->given += GIVEN * POINTS;
  double remainder = 0, heights = 0, squares = 0, cubes = 0, steep = 0, quartics = 0;
  const double m = sums->selected, per_m = 1 / m;
  double steepest = sums->steepest;
  for (int i = 0; i < POINTS * LANES; i++) {
    double slope[AMBIENT], force[AMBIENT], given[GIVEN + 1], squared = 0;
    for (int k = 0; k < GIVEN; k++) given[k] = parts[k * POINTS * LANES + i];
    for (int d = 0; d < AMBIENT; d++) slope[d] = g[d][i], squared += slope[d] * slope[d];
#if SOURCE
    if (forces) u[i] = w[i] * source(slope, beta, given + PATTERN, force);
#endif
    for (int d = 0; d < AMBIENT; d++) slope[d] *= per_m;
    remainder += w[i] * density(slope, beta, given, force);
    if (forces)
      for (int d = 0; d < AMBIENT; d++) g[d][i] = m * w[i] * force[d];
    else {
      heights += w[i] * u[i], squares += w[i] * u[i] * u[i], cubes += w[i] * u[i] * u[i] * u[i];
      steep += w[i] * squared, quartics += w[i] * squared * squared;
      steepest = fmax(steepest, squared);
    }
  }
  sums->remainder += m * m * remainder, sums->squares += squares, sums->cubes += cubes;
  sums->heights += heights, sums->slopes += steep, sums->quartics += quartics;
  sums->steepest = steepest;
}

INLINE lanes gather(const double *from, const int32_t *at) {
  lanes values;
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) values[l] = from[at[l]];
  return values;
}

/* Each path defines this for its own `cells`. With `forces`, it adds the variation to `load`. */
INLINE void integrate(int forces, const void *const *cells, double beta, const double *phi,
                      double *load, Sums *sums);

EXPORT int64_t count_lanes(void) { return LANES; }

/* The fields of space.py's Survey. */
EXPORT Results survey(const lanes *given, Arrays cells, double selected, double beta,
                      const double *phi) {
  Sums s = {.given = given, .selected = selected};
  integrate(0, cells.at, beta, phi, 0, &s);
  return (Results){7, {s.remainder, s.heights, s.squares, s.cubes,
                       s.slopes, s.quartics, s.steepest}};
}

/* The integral of N. */
EXPORT Results variation(const lanes *given, Arrays cells, double selected, double beta,
                         const double *phi, double *load, double *supply) {
  Sums sums = {.given = given, .supply = supply, .selected = selected};
  integrate(1, cells.at, beta, phi, load, &sums);
  return (Results){1, {sums.remainder}};
}
