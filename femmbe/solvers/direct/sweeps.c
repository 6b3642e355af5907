/* Solves with a factor. generated.h defines LOADS, the right-hand sides that go together.
 *
 * Two loads make a vector of one row. For one load a vector runs down ROWS rows, and so needs a
 * copy of the factor in which a column has so many entries together, filled up with zeros. */
#include "fronts.h"
#include "generated.h"
#include "pairs.h"

/* In bytes. The solves wait on memory, and the hardware does not look past a short strip. */
#define AHEAD 8192
#define LIST_AHEAD 1024

#if LOADS == 1
#define ROWS (LANES / 2)
typedef two Unknown;
typedef lanes Rows;
#define turned times_c
#define turned_rows times_c_lanes

INLINE Rows in_each_row(Unknown y) {
  const Rows first = {y[0], y[1]};
  return SHUFFLE(first, first, l % 2);
}

INLINE Rows products(const two *entries, Rows y, Rows cy) {
  const lanes a = *(const lanes *)entries;
  return SHUFFLE(a, a, l & ~1) * y + SHUFFLE(a, a, l | 1) * cy;
}

INLINE Unknown sum_of_rows(Rows v) {
  UNROLL for (int level = 1; level <= __builtin_ctz(ROWS); level++)
    v += SHUFFLE(v, v, l ^ (LANES >> level));
  return (Unknown){v[0], v[1]};
}
#else
#define ROWS 1
typedef four Unknown, Rows;
#define turned times_c4
#define turned_rows times_c4
#define in_each_row
#define products product
#define sum_of_rows
#endif

INLINE Unknown product(const two *entry, Unknown y, Unknown cy) {
  return ((const real *)entry)[0] * y + ((const real *)entry)[1] * cy;
}

INLINE void fetch(const void *from, int offset, int bytes) {
  UNROLL for (int k = 0; k < bytes; k += 64) __builtin_prefetch((const char *)from + offset + k);
}

/* Of a strip with this width, and so many rows in all. */
INLINE int64_t entries(int width, uint64_t size) {
  return triangle(width) + width * ROWS * ((size - width + ROWS - 1) / ROWS);
}

/* Both return where the next strip's numbers are. `x` and `t` start at the strip's first row.
 *
 * `t` sums what the front takes from each of its rows. */
INLINE const two *forward_strip(int width, int is_first, int64_t size, real s, real p,
                                const two *strip, Unknown *x, Unknown *t) {
  Unknown y[STRIP], cy[STRIP];
  Rows all[STRIP], c_all[STRIP];
  fetch(strip, AHEAD, triangle(width) * sizeof(two));
  UNROLL for (int i = 0; i < width; i++) {
    y[i] = is_first ? x[i] : x[i] - t[i];
    UNROLL for (int k = 0; k < i; k++) y[i] -= product(strip++, y[k], cy[k]);
    cy[i] = turned(y[i], s, p), x[i] = product(strip++, y[i], cy[i]);
    all[i] = in_each_row(y[i]), c_all[i] = in_each_row(cy[i]);
  }
  for (int64_t i = width; i < size; i += ROWS) {
    Rows sum = is_first ? (Rows){0} : *(Rows *)(t + i);
    fetch(strip, AHEAD, width * ROWS * sizeof(two));
    UNROLL for (int k = 0; k < width; k++, strip += ROWS) sum += products(strip, all[k], c_all[k]);
    *(Rows *)(t + i) = sum;
  }
  return strip;
}

/* `t` holds the solution in the rows below, and then a vector of zeros. */
INLINE const two *backward_strip(int width, int is_first, int64_t size, real s, real p,
                                 const two *strip, Unknown *x, Unknown *t) {
  Rows sums[STRIP] = {0};
  for (int64_t i = width + ((size - width - 1) & -ROWS); i >= width; i -= ROWS) {
    const Rows y = *(Rows *)(t + i), cy = turned_rows(y, s, p);
    fetch(strip -= width * ROWS, -AHEAD, width * ROWS * sizeof(two));
    UNROLL for (int k = 0; k < width; k++) sums[k] += products(strip + k * ROWS, y, cy);
  }
  Unknown y[STRIP], cy[STRIP];
  fetch(strip -= triangle(width), -AHEAD, triangle(width) * sizeof(two));
  UNROLL for (int k = width - 1; k >= 0; k--) {
    y[k] = x[k] - sum_of_rows(sums[k]);
    UNROLL for (int i = width - 1; i > k; i--)
      y[k] -= product(strip + triangle(i) + k, y[i], cy[i]);
    cy[k] = turned(x[k] = y[k], s, p);
    if (!is_first) t[k] = y[k];
  }
  return strip;
}

/* Strips are far quicker with their loops unrolled, so each width is a case. */
#define RUN(run, width, is_first, k) \
  values = run(width, is_first, size - k, s, p, values, x + at->first + k, t + k)
#define WIDTH(n, run) case n: RUN(run, n, 1, 0); break;
#define FIRST_STRIP(run)                                                                    \
  switch (FIRST_WIDTH(at)) {                                                                \
    WIDTH(1, run) WIDTH(2, run) WIDTH(3, run) WIDTH(4, run) WIDTH(5, run) WIDTH(STRIP, run) \
  }

/* `t` has room for the largest front and a vector more. */
EXPORT void forward(const Front *fronts, const int32_t *rows, int64_t count, double s, double p,
                    const two *values, Unknown *x, Unknown *t) {
  const unsigned mode = flush_subnormals();
  for (const Front *at = fronts; at < fronts + count; at++) {
    const int64_t size = SIZE(at), columns = COLUMNS(at);
    const int32_t *own = rows + at->rows;
    fetch(own, LIST_AHEAD, 128), fetch(at, LIST_AHEAD, 1);
    FIRST_STRIP(forward_strip)
    for (int64_t k = FIRST_WIDTH(at); k < columns; k += STRIP) RUN(forward_strip, STRIP, 0, k);
    for (int64_t i = columns; i < size; i++) x[own[i]] -= t[i];
  }
  restore_mode(mode);
}

EXPORT void backward(const Front *fronts, const int32_t *rows, int64_t count, double s, double p,
                     const two *values, int64_t total, Unknown *x, Unknown *t) {
  const unsigned mode = flush_subnormals();
  values += total;
  for (const Front *at = fronts + count; at-- > fronts;) {
    const int64_t size = SIZE(at), columns = COLUMNS(at);
    const int32_t *own = rows + at->rows;
    fetch(own, -LIST_AHEAD, 128), fetch(at, -LIST_AHEAD, 1);
    for (int64_t i = columns; i < size; i++) t[i] = x[own[i]];
    *(Rows *)(t + size) = (Rows){0};
    for (int64_t k = columns - STRIP; k > 0; k -= STRIP) RUN(backward_strip, STRIP, 0, k);
    FIRST_STRIP(backward_strip)
  }
  restore_mode(mode);
}

#define EACH_STRIP                                                                          \
  for (const Front *at = fronts; at < fronts + count; at++)                                 \
    for (int64_t width = FIRST_WIDTH(at), size = SIZE(at); size > SIZE(at) - COLUMNS(at);   \
         size -= width, width = STRIP)

EXPORT int64_t count_entries(const Front *fronts, int64_t count) {
  int64_t sum = 0;
  EACH_STRIP sum += entries(width, size);
  return sum;
}

/* From the layout of fronts.h. */
EXPORT void copy(const Front *fronts, int64_t count, const double *values, two *copied) {
  EACH_STRIP {
    for (int i = 0; i < triangle(width); i++, values += 2) *copied++ = (two){values[0], values[1]};
    for (int64_t i = width; i < size; i += ROWS, copied += width * ROWS)
      for (int r = 0; r < ROWS; r++)
        for (int k = 0; k < width; k++, values += 2 * (i + r < size))
          copied[k * ROWS + r] = i + r < size ? (two){values[0], values[1]} : (two){0};
  }
}

EXPORT void pack(const int32_t *label, double scale, Vectors loads, Unknown *x) {
  for (int64_t i = 0; i < loads.size; i++) {
    Unknown own = {0};
    for (int j = 0; j < LOADS; j++) own[2 * j] = (real)scale * loads.at[j][i];
    x[label[i]] = own;
  }
}

/* out holds x for each load, and then w for each. */
EXPORT void unpack(int64_t n, const int32_t *label, double s, const Unknown *x, real *out) {
  for (int64_t i = 0; i < n; i++) {
    const Unknown u = x[label[i]];
    for (int j = 0; j < LOADS; j++)
      out[j * n + i] = -u[2 * j + 1], out[(LOADS + j) * n + i] = u[2 * j] + (real)s * u[2 * j + 1];
  }
}
