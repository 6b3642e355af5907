/* The transform between the modes and the nodes of one side; see axis.py and transform.py.
 *
 * Each lane holds one line of an array, and two sets of lanes go through the FFT over the cells as
 * its real and imaginary parts. generated.h defines DEGREE, and the largest RADIX. */
#include <string.h>

#include "generated.h"
#include "simd.h"

#define LINES (2 * LANES)

typedef struct {
  lanes re, im;
} Complex;

typedef Complex Cell[DEGREE];
typedef const double (*Roots)[2];

typedef struct {
  const int64_t *sizes;   /* the cells, those of the ring, the modes, and then radices and a 0 */
  const int64_t *first;   /* mode of each wave */
  const int64_t *place;   /* of each cell or wave before the FFT, which then ends in order */
  Roots roots;            /* of unity */
  const double (*shapes)[DEGREE][2]; /* half of each mode's, within a cell */
} Side;

typedef struct {
  double *start[LINES];
  int64_t stride;
  int adjacent; /* the lines lie side by side in memory */
} Lines;

/* By parts, since GCC would copy a whole struct in pieces too narrow to be loaded from again. */
INLINE Complex get(const Complex *from) { return (Complex){from->re, from->im}; }
INLINE void put(Complex *into, Complex value) { into->re = value.re, into->im = value.im; }

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }
INLINE Complex times_i(Complex a) { return (Complex){-a.im, a.re}; }

INLINE Complex add(Complex sum, double weight, Complex a) {
  return (Complex){sum.re + weight * a.re, sum.im + weight * a.im};
}

/* Entry q of y, whose entries are `gap` apart, times the (q * turn)th root. */
INLINE Complex twiddled(const Complex *y, int q, int64_t gap, Roots roots, int64_t turn) {
  const Complex a = get(y + q * gap);
  const double c = roots[q * turn][0], s = roots[q * turn][1];
  return turn ? (Complex){a.re * c - a.im * s, a.re * s + a.im * c} : a;
}

/* The DFT of those entries, in place. The radix's own roots are every `skip`th. */
INLINE void butterfly(int radix, Complex *y, int64_t gap, Roots roots, int64_t turn, int64_t skip) {
#define X(q) twiddled(y, q, gap, roots, turn)
  const Complex first = get(y);
  if (radix == 2) {
    const Complex second = X(1);
    put(y, plus(first, second)), put(y + gap, minus(first, second));
  } else if (radix == 4) {
    const Complex x1 = X(1), x2 = X(2), x3 = X(3), a = plus(first, x2), b = minus(first, x2);
    const Complex c = plus(x1, x3), d = times_i(minus(x1, x3));
    put(y, plus(a, c)), put(y + gap, plus(b, d));
    put(y + 2 * gap, minus(a, c)), put(y + 3 * gap, minus(b, d));
  } else { /* an odd one, by the even and odd parts of the entries */
    Complex even[RADIX / 2 + 1], odd[RADIX / 2 + 1], sum = first;
#pragma GCC unroll 2
    for (int q = 1; 2 * q < radix; q++) {
      const Complex a = X(q), b = X(radix - q);
      put(even + q, plus(a, b)), put(odd + q, times_i(minus(a, b))), sum = plus(sum, plus(a, b));
    }
    put(y, sum);
#pragma GCC unroll 2
    for (int j = 1; 2 * j < radix; j++) {
      Complex a = first, b = {0};
#pragma GCC unroll 2
      for (int q = 1, k = j; 2 * q < radix; q++, k += k + j < radix ? j : j - radix) {
        a = add(a, roots[k * skip][0], get(even + q)), b = add(b, roots[k * skip][1], get(odd + q));
      }
      put(y + j * gap, plus(a, b)), put(y + (radix - j) * gap, minus(a, b));
    }
  }
}

/* Join each `radix` neighbouring transforms of length `done` into one. */
INLINE void join(int radix, int64_t done, int64_t ring, Roots roots, Cell *z) {
  const int64_t skip = ring / radix / done, gap = done * DEGREE;
  for (Cell *part = z; part < z + ring; part += radix * done) {
    for (int a = 0; a < DEGREE; a++) butterfly(radix, part[0] + a, gap, roots, 0, skip * done);
    for (int64_t j = 1, turn = skip; j < done; j++, turn += skip) {
      if (!turn) __builtin_unreachable();
      for (int a = 0; a < DEGREE; a++) butterfly(radix, part[j] + a, gap, roots, turn, skip * done);
    }
  }
}

#define JOIN(n) case n: join(n, done, ring, side->roots, z); break;

static void fft(const Side *side, Cell *z) {
  const int64_t ring = side->sizes[1], *radix = side->sizes + 3;
  for (int64_t done = 1; *radix; done *= *radix++)
    switch (*radix) {
      JOIN(2) JOIN(3) JOIN(4) JOIN(5)
      default: join(*radix, done, ring, side->roots, z);
    }
}

INLINE Complex fetch(int adjacent, const Lines *lines, int64_t i) {
  const int64_t at = i * lines->stride;
  if (adjacent) {
    const lanes *from = (const lanes *)(lines->start[0] + at);
    __builtin_prefetch(from + 5); /* for the next lines: no hardware follows such long strides */
    return (Complex){from[0], from[1]};
  }
  lanes re, im;
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++) re[l] = lines->start[l][at], im[l] = lines->start[LANES + l][at];
  return (Complex){re, im};
}

INLINE void store(int adjacent, const Lines *lines, int64_t i, Complex value) {
  const int64_t at = i * lines->stride;
  if (adjacent) {
    lanes *into = (lanes *)(lines->start[0] + at);
    __builtin_prefetch(into + 5, 1);
    into[0] = value.re, into[1] = value.im;
    return;
  }
#pragma GCC unroll 8
  for (int l = 0; l < LANES; l++)
    lines->start[l][at] = value.re[l], lines->start[LANES + l][at] = value.im[l];
}

/* The `count` modes of one wave, as its coefficients at +theta and -theta. */
INLINE void spread_wave(int adjacent, int count, const Side *side, int64_t first,
                        const Lines *modes, Complex *ahead, Complex *back) {
  Complex amplitude[2 * DEGREE];
#pragma GCC unroll 12
  for (int m = 0; m < count; m++) put(amplitude + m, fetch(adjacent, modes, first + m));
  for (int a = 0; a < DEGREE; a++) {
    Complex even = {0}, odd = {0};
#pragma GCC unroll 12
    for (int m = 0; m < count; m++) {
      const double *shape = side->shapes[first + m][a];
      even = add(even, shape[0], get(amplitude + m)), odd = add(odd, shape[1], get(amplitude + m));
    }
    if (ahead == back) put(ahead + a, plus(even, even));
    else put(ahead + a, plus(even, times_i(odd))), put(back + a, minus(even, times_i(odd)));
  }
}

/* Its transpose. */
INLINE void gather_wave(int adjacent, int count, const Side *side, int64_t first,
                        const Lines *modes, const Complex *ahead, const Complex *back) {
  Complex even[DEGREE], odd[DEGREE];
#pragma GCC unroll 6
  for (int a = 0; a < DEGREE; a++) {
    put(even + a, plus(get(ahead + a), get(back + a)));
    put(odd + a, times_i(minus(get(ahead + a), get(back + a))));
  }
  for (int m = 0; m < count; m++) {
    Complex sum = {0}, more = {0};
#pragma GCC unroll 6
    for (int a = 0; a < DEGREE; a++) {
      const double *shape = side->shapes[first + m][a];
      sum = add(sum, shape[0], get(even + a)), more = add(more, shape[1], get(odd + a));
    }
    store(adjacent, modes, first + m, plus(sum, more));
  }
}

INLINE void synthesise(int adjacent, const Side *side, const Lines *modes, const Lines *nodes,
                       Cell *z) {
  const int64_t cells = side->sizes[0], ring = side->sizes[1];
  for (int64_t k = 0; 2 * k <= ring; k++) {
    const int64_t first = side->first[k], count = side->first[k + 1] - first;
    Complex *ahead = z[side->place[k]], *back = z[side->place[k ? ring - k : 0]];
    if (count == 2 * DEGREE) spread_wave(adjacent, 2 * DEGREE, side, first, modes, ahead, back);
    else if (count == DEGREE) spread_wave(adjacent, DEGREE, side, first, modes, ahead, back);
    else spread_wave(adjacent, count, side, first, modes, ahead, back);
  }
  fft(side, z);
  for (int64_t i = 0; i < cells * DEGREE; i++) store(adjacent, nodes, i, get(z[0] + i));
  store(adjacent, nodes, cells * DEGREE, get(z[cells % ring]));
}

INLINE void analyse(int adjacent, const Side *side, const Lines *modes, const Lines *nodes,
                    Cell *z) {
  const int64_t cells = side->sizes[0], ring = side->sizes[1];
  for (int64_t c = 0; c < cells; c++)
    for (int a = 0; a < DEGREE; a++)
      put(z[side->place[c]] + a, fetch(adjacent, nodes, c * DEGREE + a));
  for (int64_t c = cells; c < ring; c++) memset(z[side->place[c]], 0, sizeof(Cell));
  Complex *end = z[side->place[cells % ring]];
  put(end, plus(get(end), fetch(adjacent, nodes, cells * DEGREE)));
  fft(side, z);
  for (int64_t k = 0; 2 * k <= ring; k++) {
    const int64_t first = side->first[k], count = side->first[k + 1] - first;
    gather_wave(adjacent, count, side, first, modes, z[k], z[k ? ring - k : 0]);
  }
}

/* The next lines of an array [outer][length][inner]. Past the last, that one is repeated. */
INLINE Lines lines_from(int64_t first, int64_t outer, int64_t length, int64_t inner,
                        const double *array) {
  Lines lines = {.stride = inner, .adjacent = first % inner + LINES <= inner};
  for (int64_t l = 0, o = first / inner, i = first % inner; l < LINES; l++) {
    lines.start[l] = (double *)array + o * length * inner + i;
    if (first + l + 1 < outer * inner && ++i == inner) i = 0, o++;
  }
  return lines;
}

#define ALL_LINES(transform)                                                                   \
  const Side *side = (const Side *)tables.at;                                                  \
  Cell *z = (Cell *)(((uintptr_t)work + 63) & -64);                                            \
  for (int64_t first = 0; first < outer * inner; first += LINES) {                             \
    const Lines m = lines_from(first, outer, side->sizes[2], inner, modes);                    \
    const Lines n = lines_from(first, outer, side->sizes[0] * DEGREE + 1, inner, nodes);       \
    m.adjacent ? transform(1, side, &m, &n, z) : transform(0, side, &m, &n, z);                \
  }

/* Along the middle axis of [outer][...][inner]. `work` has room for the ring's cells, aligned. */
EXPORT void to_nodes(Arrays tables, int64_t outer, int64_t inner, const double *modes,
                     double *nodes, double *work) {
  ALL_LINES(synthesise)
}

EXPORT void to_modes(Arrays tables, int64_t outer, int64_t inner, const double *nodes,
                     double *modes, double *work) {
  ALL_LINES(analyse)
}
