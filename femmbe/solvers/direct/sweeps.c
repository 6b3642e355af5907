/* Solves with a factor. Two right-hand sides go together. */
#include "fronts.h"
#include "pairs.h"

/* The solves wait on memory, and the hardware does not foresee them across short panels. */
#define AHEAD 512

INLINE void fetch(const double *from, int count) {
  for (int k = 0; k < count; k += 8) __builtin_prefetch(from + k);
}

INLINE four dot(const double *row, int count, const four *y, const four *cy) {
  four sum[4] = {0};
  int k = 0;
  for (; k + 1 < count; k += 2) {
    sum[0] += row[2 * k] * y[k], sum[1] += row[2 * k + 1] * cy[k];
    sum[2] += row[2 * k + 2] * y[k + 1], sum[3] += row[2 * k + 3] * cy[k + 1];
  }
  if (k < count) sum[0] += row[2 * k] * y[k], sum[1] += row[2 * k + 1] * cy[k];
  return (sum[0] + sum[1]) + (sum[2] + sum[3]);
}

/* `rows` lists the panel's `size` rows. Both return where the next panel's numbers are. */
INLINE const double *forward_panel(int width, const int32_t *rows, int64_t size, double s, double p,
                                   const double *row, four *x) {
  four y[WIDE], cy[WIDE], *own = x + rows[0];
  for (int i = 0; i < width; row += 2 * ++i) {
    fetch(row + AHEAD, 2 * i + 2);
    y[i] = own[i] - dot(row, i, y, cy), cy[i] = times_c4(y[i], s, p);
    own[i] = row[2 * i] * y[i] + row[2 * i + 1] * cy[i];
  }
  for (int64_t i = width; i < size; i++, row += 2 * width) {
    fetch(row + AHEAD, 2 * width);
    x[rows[i]] -= dot(row, width, y, cy);
  }
  return row;
}

INLINE const double *backward_panel(int width, const int32_t *rows, int64_t size, double s,
                                    double p, const double *row, four *x) {
  four y[WIDE], *own = x + rows[0];
  for (int k = 0; k < width; k++) y[k] = own[k];
  for (int64_t i = size - 1; i >= width; i--) {
    const four t = x[rows[i]], ct = times_c4(t, s, p);
    row -= 2 * width, fetch(row - AHEAD, 2 * width);
    for (int k = 0; k < width; k++) y[k] -= row[2 * k] * t + row[2 * k + 1] * ct;
  }
  for (int i = width - 1; i >= 0; i--) {
    const four t = own[i] = y[i], ct = times_c4(t, s, p);
    row -= 2 * i + 2, fetch(row - AHEAD, 2 * i + 2);
    for (int k = 0; k < i; k++) y[k] -= row[2 * k] * t + row[2 * k + 1] * ct;
  }
  return row;
}

/* Most panels are narrow, and are far quicker with their loops unrolled. */
#define RUN(run, n) values = run(n, rows + at->rows + done, at[1].rows - at->rows - done, s, p, values, x)
#define WIDTH(n, run) case n: RUN(run, n); break;
#define BY_WIDTH(run)                                                                    \
  switch (least(WIDE, columns - done)) {                                                 \
    WIDTH(1, run) WIDTH(2, run) WIDTH(3, run) WIDTH(4, run) WIDTH(5, run) WIDTH(6, run)  \
    WIDTH(7, run) WIDTH(8, run) WIDTH(9, run) WIDTH(10, run) WIDTH(WIDE, run)            \
    default: RUN(run, columns - done);                                                   \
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
  for (int64_t i = 0; i < loads.size; i++) x[label[i]] = (four){loads.at[0][i], 0, loads.at[1][i], 0};
}

/* out holds x for both right-hand sides, then w for both. */
EXPORT void unpack(int64_t n, const int32_t *label, double s, const four *x, double *out) {
  for (int64_t i = 0; i < n; i++) {
    const four u = x[label[i]];
    out[i] = -u[1], out[n + i] = -u[3];
    out[2 * n + i] = u[0] + s * u[1], out[3 * n + i] = u[2] + s * u[3];
  }
}
