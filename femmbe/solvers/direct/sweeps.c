/* Solves with a factor. Two right-hand sides go together. */
#include "fronts.h"
#include "pairs.h"

#define NARROW 6 /* columns whose two vectors each stay in the registers */
#define ROWS 4   /* of a wider panel at a time, so that a column's vector is loaded once for them */
/* The solves wait on memory, and the hardware does not foresee them across short panels. */
#define AHEAD 512

typedef struct {
  const int32_t *rows; /* first the panel's own columns */
  int64_t size;
  double s, p;
} Panel;

INLINE void fetch(const double *from, int count) {
  for (int k = 0; k < count; k += 8) __builtin_prefetch(from + k);
}

/* Of `count` rows that lie `width` pairs apart, with the first `used` of y. */
INLINE void dots(int count, int width, int used, Panel at, const double *row, const four *y,
                 four *out) {
  _Alignas(32) four plain[ROWS] = {0}, turned[ROWS] = {0};
  for (int k = 0; k < used; k++)
    UNROLL for (int r = 0; r < count; r++) {
      plain[r] += row[2 * (r * width + k)] * y[k];
      turned[r] += row[2 * (r * width + k) + 1] * y[k];
    }
  UNROLL for (int r = 0; r < count; r++) out[r] = plain[r] + times_c4(turned[r], at.s, at.p);
}

/* Both return where the next panel's numbers are. */
INLINE const double *forward_panel(int width, Panel at, const double *row, four *x) {
  _Alignas(32) four y[WIDE], cy[WIDE], sums[ROWS];
  four *own = x + at.rows[0];
  for (int i = 0; i < width; row += 2 * ++i) {
    fetch(row + AHEAD, 2 * i + 2);
    _Alignas(32) four sum[2] = {own[i]};
    for (int k = 0; k < i; k++) sum[0] -= row[2 * k] * y[k], sum[1] -= row[2 * k + 1] * cy[k];
    y[i] = sum[0] + sum[1], cy[i] = times_c4(y[i], at.s, at.p);
    own[i] = row[2 * i] * y[i] + row[2 * i + 1] * cy[i];
  }
  int64_t i = width;
  for (; width > NARROW && i + ROWS <= at.size; i += ROWS, row += 2 * ROWS * width) {
    fetch(row + AHEAD, 2 * ROWS * width);
    dots(ROWS, width, width, at, row, y, sums);
    UNROLL for (int r = 0; r < ROWS; r++) x[at.rows[i + r]] -= sums[r];
  }
  for (; i < at.size; i++, row += 2 * width) {
    fetch(row + AHEAD, 2 * width);
    _Alignas(32) four sum[2] = {x[at.rows[i]]};
    for (int k = 0; k < width; k++) sum[0] -= row[2 * k] * y[k], sum[1] -= row[2 * k + 1] * cy[k];
    x[at.rows[i]] = sum[0] + sum[1];
  }
  return row;
}

INLINE void subtract_rows(int count, int width, Panel at, int64_t first, const double *row,
                          const four *x, four *y) {
  _Alignas(32) four t[ROWS], ct[ROWS];
  UNROLL for (int r = 0; r < count; r++)
    t[r] = x[at.rows[first + r]], ct[r] = times_c4(t[r], at.s, at.p);
  for (int k = 0; k < width; k++) {
    _Alignas(32) four sum[2] = {y[k]};
    UNROLL for (int r = 0; r < count; r++)
      sum[0] -= row[2 * (r * width + k)] * t[r], sum[1] -= row[2 * (r * width + k) + 1] * ct[r];
    y[k] = sum[0] + sum[1];
  }
}

INLINE const double *backward_panel(int width, Panel at, const double *row, four *x) {
  _Alignas(32) four y[WIDE], turned[NARROW] = {0};
  four *own = x + at.rows[0];
  for (int k = 0; k < width; k++) y[k] = own[k];
  int64_t i = at.size;
  for (; width > NARROW && i - ROWS >= width; i -= ROWS) {
    row -= 2 * ROWS * width, fetch(row - AHEAD, 2 * ROWS * width);
    subtract_rows(ROWS, width, at, i - ROWS, row, x, y);
  }
  while (i-- > width) {
    row -= 2 * width, fetch(row - AHEAD, 2 * width);
    const four t = x[at.rows[i]];
    if (width > NARROW) subtract_rows(1, width, at, i, row, x, y);
    else UNROLL for (int k = 0; k < width; k++)
      y[k] -= row[2 * k] * t, turned[k] += row[2 * k + 1] * t;
  }
  for (int k = 0; width <= NARROW && k < width; k++) y[k] -= times_c4(turned[k], at.s, at.p);
  for (int i = width - 1; i >= 0; i--) {
    const four t = own[i] = y[i], ct = times_c4(t, at.s, at.p);
    row -= 2 * i + 2, fetch(row - AHEAD, 2 * i + 2);
    for (int k = 0; k < i; k++) y[k] -= row[2 * k] * t + row[2 * k + 1] * ct;
  }
  return row;
}

/* Most panels are narrow, and are far quicker with their loops unrolled. */
#define PANEL (Panel){rows + at->rows + done, at[1].rows - at->rows - done, s, p}
#define RUN(run, n) values = run(n, PANEL, values, x)
#define WIDER if (columns - done <= NARROW) __builtin_unreachable()
#define WIDTH(n, run) case n: RUN(run, n); break;
#define BY_WIDTH(run)                                                                    \
  switch (least(WIDE, columns - done)) {                                                 \
    WIDTH(1, run) WIDTH(2, run) WIDTH(3, run) WIDTH(4, run) WIDTH(5, run) WIDTH(6, run)  \
    WIDTH(7, run) WIDTH(8, run) WIDTH(9, run) WIDTH(10, run) WIDTH(WIDE, run)            \
    default: WIDER; RUN(run, columns - done);                                                  \
  }

EXPORT void forward(const Front *fronts, const int32_t *rows, int64_t count, double s, double p,
                    const double *values, four *x) {
  for (const Front *at = fronts; at < fronts + count; at++)
    for (int64_t done = 0, columns = at[1].first - at->first; done < columns; done += WIDE)
      BY_WIDTH(forward_panel)
}

EXPORT void backward(const Front *fronts, const int32_t *rows, int64_t count, double s, double p,
                     const double *values, four *x) {
  values += 2 * fronts[count].values;
  for (const Front *at = fronts + count; at-- > fronts;)
    for (int64_t columns = at[1].first - at->first, done = (columns - 1) / WIDE * WIDE; done >= 0;
         done -= WIDE)
      BY_WIDTH(backward_panel)
}

EXPORT void pack(const int32_t *label, Vectors loads, four *x) {
  for (int64_t i = 0; i < loads.size; i++)
    x[label[i]] = (four){loads.at[0][i], 0, loads.at[1][i], 0};
}

/* out holds x for both right-hand sides, then w for both. */
EXPORT void unpack(int64_t n, const int32_t *label, double s, const four *x, double *out) {
  for (int64_t i = 0; i < n; i++) {
    const four u = x[label[i]];
    out[i] = -u[1], out[n + i] = -u[3];
    out[2 * n + i] = u[0] + s * u[1], out[3 * n + i] = u[2] + s * u[3];
  }
}
