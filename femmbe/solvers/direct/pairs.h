/* The mixed system as one Helmholtz problem, in numbers of a special kind.
 *
 * A number is a pair a0 + a1 c, where c is a formal root of c^2 = s c - p. If (K + cB) u = f, then
 * x = -u1 and w = u0 + s u1 solve the mixed system, whether the roots are real or complex. */
#pragma once
#include "simd.h"
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

typedef real two VECTOR(2);
typedef real four VECTOR(4); /* a pair for each of two right-hand sides */

INLINE two times_c(two y, real s, real p) { return (two){-p * y[1], y[0] + s * y[1]}; }

INLINE four times_c4(four y, real s, real p) {
  return (four){y[1], y[0], y[3], y[2]} * (four){-p, 1, -p, 1} + y * (four){0, s, 0, s};
}

INLINE lanes times_c_lanes(lanes y, real s, real p) {
  const lanes none = {0};
  return SHUFFLE(y, y, l ^ 1) * SHUFFLE(none - p, none + 1, l + l % 2 * LANES) +
         y * SHUFFLE(none, none + s, l + l % 2 * LANES);
}

INLINE two reciprocal(two y, real s, real p) {
  const real norm = y[0] * (y[0] + s * y[1]) + p * y[1] * y[1];
  return (two){(y[0] + s * y[1]) / norm, -y[1] / norm};
}

/* On short steps a factor decays into subnormal numbers, which are very slow. */
#ifdef __SSE2__
INLINE unsigned flush_subnormals(void) {
  const unsigned mode = _mm_getcsr();
  _mm_setcsr(mode | 0x8040);
  return mode;
}
INLINE void restore_mode(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_mode(unsigned mode) {}
#endif
