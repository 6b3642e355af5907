/* Supernodal L D L^T of K + cB, where c is a formal root of c^2 = s c - p.
 *
 * A number is a pair a0 + a1 c. If (K + cB) u = f, then x = -u1 solves
 * (K B^-1 K + s K + p B) x = f, and B^-1 K x = u0 + s u1, whether the roots are real or complex.
 * No pivoting is needed, since K + cB is definite, in its real or imaginary part, for both roots.
 *
 * Columns from `inner` on are shared among the ranks, and dense. Callers run the panels before
 * them, sum the shared part over the ranks, and then run the rest.
 *
 * A panel holds up to WIDE columns by rows: its own block, with 1/D on the diagonal, then the rows
 * listed in `below`. */
#include <stdint.h>

#define WIDE 32
#define INLINE static inline __attribute__((always_inline))

typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
typedef double eight __attribute__((vector_size(64), aligned(8), may_alias));

typedef struct {
  int64_t first, below, values; /* where a panel's columns, row numbers and numbers start */
} Panel;

INLINE two times_c(two y, double s, double p) { return (two){-p * y[1], y[0] + s * y[1]}; }
INLINE four times_c4(four y, double s, double p) {
  return (four){y[1], y[0], y[3], y[2]} * (four){-p, 1, -p, 1} + y * (four){0, s, 0, s};
}
INLINE eight times_c8(eight y, double s, double p) {
  return (eight){y[1], y[0], y[3], y[2], y[5], y[4], y[7], y[6]} *
             (eight){-p, 1, -p, 1, -p, 1, -p, 1} + y * (eight){0, s, 0, s, 0, s, 0, s};
}

/* ---- Structure. The lower triangle comes by rows: `start` and `column`. ---- */

/* The elimination tree, the count below each diagonal, and a postorder `label`. */
void analyse(int64_t n, int64_t inner, const int64_t *start, const int32_t *column,
             int32_t *parent, int32_t *count, int32_t *label, int32_t *work) {
  for (int i = 0; i < n; i++) {
    parent[i] = work[i] = n;
    for (int64_t e = start[i]; e < start[i + 1]; e++)
      for (int j = column[e], next; j < i; j = next) {
        next = work[j], work[j] = i;
        if (next == n) parent[j] = i;
      }
  }
  for (int i = 0; i < n; i++) {
    count[i] = i < inner ? 0 : n - 1 - i, work[i] = i;
    for (int64_t e = start[i]; e < start[i + 1]; e++)
      for (int j = column[e]; j < inner && work[j] != i; j = parent[j]) work[j] = i, count[j]++;
  }
  for (int j = 0; j < n; j++) label[j] = j, work[j] = 1;
  for (int j = 0; j < inner; j++)
    if (parent[j] < inner) work[parent[j]] += work[j];
  for (int j = inner - 1, top = inner - 1; j >= 0; j--) {
    int *free_label = parent[j] < inner ? &work[parent[j]] : &top;
    label[j] = *free_label, *free_label -= work[j], work[j] = label[j] - 1;
  }
}

/* Group relabelled columns into panels, accepting a few stored zeros. */
void group(int64_t n, int64_t inner, const int32_t *parent, const int32_t *count, int32_t *owner) {
  for (int64_t j = 0, panel = -1, width = 0, entries = 0; j < n; j++) {
    const int64_t zeros = width * (width + 1) / 2 + width * count[j] - entries;
    const int chained = j && j != inner && (j > inner || parent[j - 1] == j);
    if (!chained || width == WIDE || zeros > 16 + entries / 10) panel++, width = entries = 0;
    owner[j] = panel, width++, entries += count[j];
  }
}

INLINE int64_t find(const int32_t *rows, int64_t low, int64_t high, int row) {
  while (rows[low] != row) { /* it is there, and most often comes next */
    const int64_t middle = (++low + high) / 2;
    if (rows[middle] <= row) low = middle;
    else high = middle;
  }
  return low;
}

/* Fill `below`, and find the `place` of each matrix entry among the factor's numbers. */
void lay_out(int64_t n, int64_t inner, const int64_t *start, const int32_t *column,
             const int32_t *parent, const int32_t *label, const int32_t *owner,
             const Panel *panels, int64_t *next, int32_t *work, int32_t *below, int64_t *place) {
  for (int i = 0; i < n; i++) {
    work[i] = i;
    for (int64_t e = start[i]; e < start[i + 1]; e++)
      for (int j = column[e]; j < inner && work[j] != i; j = parent[j]) {
        const int k = owner[label[j]];
        work[j] = i;
        if (label[j] + 1 == panels[k + 1].first) below[next[k]++] = label[i];
      }
    if (i > inner)
      for (int k = owner[inner]; k < owner[i]; k++) below[next[k]++] = i;
  }
  for (int i = 0; i < n; i++)
    for (int64_t e = start[i]; e < start[i + 1]; e++) {
      const int row = label[i], col = label[column[e]];
      const Panel *at = panels + owner[col];
      const int64_t width = at[1].first - at->first;
      const int64_t line = row < at[1].first
                               ? row - at->first
                               : width + find(below, at->below, at[1].below, row) - at->below;
      place[e] = at->values + line * width + col - at->first;
    }
}

/* ---- Numbers. ---- */

INLINE void factor_block(two *block, int width, double s, double p) {
  for (int i = 0; i < width; i++) {
    two *row = block + i * width, y[WIDE], cy[WIDE];
    for (int k = 0; k <= i; k++) {
      const two *other = block + k * width;
      two t = row[k];
      for (int l = 0; l < k; l++) t -= other[l][0] * y[l] + other[l][1] * cy[l];
      if (k < i) {
        y[k] = t, cy[k] = times_c(t, s, p);
        row[k] = other[k][0] * y[k] + other[k][1] * cy[k];
      } else
        row[k] = (two){t[0] + s * t[1], -t[1]} / (t[0] * (t[0] + s * t[1]) + p * t[1] * t[1]);
    }
  }
}

/* Turn up to four rows into rows of L, and keep them times D in y and cy. */
INLINE void finish_rows(const two *block, two *rows, int used, int width, double s, double p,
                        eight *y, eight *cy) {
  for (int k = 0; k < width; k++) {
    const two *other = block + k * width;
    eight t = {0};
    for (int r = 0; r < used; r++) ((two *)&t)[r] = rows[r * width + k];
    for (int l = 0; l < k; l++) t -= other[l][0] * y[l] + other[l][1] * cy[l];
    y[k] = t, cy[k] = times_c8(t, s, p);
    t = other[k][0] * y[k] + other[k][1] * cy[k];
    for (int r = 0; r < used; r++) rows[r * width + k] = ((two *)&t)[r];
  }
}

void factor(const Panel *panels, const int32_t *below, const int32_t *owner, int64_t from,
            int64_t to, double s, double p, two *values, int64_t *offset) {
  for (const Panel *at = panels + from; at < panels + to; at++) {
    const int width = at[1].first - at->first, height = at[1].below - at->below;
    const int32_t *rows = below + at->below;
    two *block = values + at->values, *lower = block + width * width;
    factor_block(block, width, s, p);
    /* From the last row up, so that the rows which each update needs are finished. */
    for (int end = height, begin; end > 0; end = begin) {
      const Panel *target = panels + owner[rows[end - 1]];
      const int64_t across = target[1].first - target->first;
      for (begin = end; begin > 0 && rows[begin - 1] >= target->first; begin--)
        offset[begin - 1] = (rows[begin - 1] - target->first) * across;
      for (int64_t i = end, found = target->below; i < height; i++, found++) {
        found = find(below, found, target[1].below, rows[i]);
        offset[i] = (across + found - target->below) * across;
      }
      two *into = values + target->values - target->first;
      for (int stop = end; stop > begin; stop -= 4) {
        const int j = stop - 4 > begin ? stop - 4 : begin, used = stop - j;
        const int adjacent = used == 4 && rows[j + 3] == rows[j] + 3;
        eight y[WIDE], cy[WIDE];
        finish_rows(block, lower + (int64_t)j * width, used, width, s, p, y, cy);
        for (int64_t i = j; i < height; i += 4) {
          const two *line[4];
          eight sum[4] = {0}, other[4] = {0};
          for (int r = 0; r < 4; r++) line[r] = lower + (i + r < height ? i + r : i) * width;
          for (int k = 0; k < width; k++)
#pragma GCC unroll 4
            for (int r = 0; r < 4; r++) {
              const double *l = (const double *)(line[r] + k);
              sum[r] += l[0] * y[k], other[r] += l[1] * cy[k];
            }
#pragma GCC unroll 4
          for (int r = 0; r < 4; r++) {
            if (i + r >= height) break;
            const eight total = sum[r] + other[r];
            two *out = into + offset[i + r];
            if (adjacent) *(eight *)(out + rows[j]) -= total;
            else
              for (int c = 0; c < used; c++) out[rows[j + c]] -= ((const two *)&total)[c];
          }
        }
      }
    }
  }
}

/* ---- Solves. Each entry of x holds the pairs of both right-hand sides. ---- */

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

INLINE void forward_panel(int width, const Panel *at, const int32_t *below, double s, double p,
                          const double *values, four *x) {
  const double *row = values + 2 * at->values;
  four y[WIDE], cy[WIDE], *own = x + at->first;
  for (int i = 0; i < width; i++, row += 2 * width) {
    fetch(row + AHEAD, 2 * width);
    y[i] = own[i] - dot(row, i, y, cy), cy[i] = times_c4(y[i], s, p);
    own[i] = row[2 * i] * y[i] + row[2 * i + 1] * cy[i];
  }
  for (int64_t i = at->below, end = at[1].below; i < end; i++, row += 2 * width) {
    fetch(row + AHEAD, 2 * width);
    x[below[i]] -= dot(row, width, y, cy);
  }
}

INLINE void backward_panel(int width, const Panel *at, const int32_t *below, double s, double p,
                           const double *values, four *x) {
  const double *row = values + 2 * at[1].values;
  four y[WIDE], *own = x + at->first;
  for (int k = 0; k < width; k++) y[k] = own[k];
  for (int64_t i = at[1].below - 1, end = at->below; i >= end; i--) {
    const four t = x[below[i]], ct = times_c4(t, s, p);
    row -= 2 * width, fetch(row - AHEAD, 2 * width);
    for (int k = 0; k < width; k++) y[k] -= row[2 * k] * t + row[2 * k + 1] * ct;
  }
  for (int i = width - 1; i >= 0; i--) {
    const four t = own[i] = y[i], ct = times_c4(t, s, p);
    row -= 2 * width, fetch(row - AHEAD, 2 * width);
    for (int k = 0; k < i; k++) y[k] -= row[2 * k] * t + row[2 * k + 1] * ct;
  }
}

/* Most panels are narrow, and are far quicker with their loops unrolled. */
#define WIDTH(n, run) case n: run(n, at, below, s, p, values, x); break;
#define BY_WIDTH(run)                                                                    \
  switch (at[1].first - at->first) {                                                     \
    WIDTH(1, run) WIDTH(2, run) WIDTH(3, run) WIDTH(4, run) WIDTH(5, run) WIDTH(6, run)  \
    WIDTH(7, run) WIDTH(8, run) WIDTH(9, run) WIDTH(10, run) WIDTH(WIDE, run)            \
    default: run(at[1].first - at->first, at, below, s, p, values, x);                   \
  }

void forward(const Panel *panels, const int32_t *below, int64_t from, int64_t to, double s,
             double p, const double *values, four *x) {
  for (const Panel *at = panels + from; at < panels + to; at++) BY_WIDTH(forward_panel)
}

void backward(const Panel *panels, const int32_t *below, int64_t to, double s, double p,
              const double *values, four *x) {
  for (const Panel *at = panels + to - 1; at >= panels; at--) BY_WIDTH(backward_panel)
}

void pack(int64_t n, const int32_t *label, const double *loads, four *x) {
  for (int64_t i = 0; i < n; i++) x[label[i]] = (four){loads[i], 0, loads[n + i], 0};
}

/* out holds x for both right-hand sides, then w for both. */
void unpack(int64_t n, const int32_t *label, double s, const four *x, double *out) {
  for (int64_t i = 0; i < n; i++) {
    const four u = x[label[i]];
    out[i] = -u[1], out[n + i] = -u[3];
    out[2 * n + i] = u[0] + s * u[1], out[3 * n + i] = u[2] + s * u[3];
  }
}
