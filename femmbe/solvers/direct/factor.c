/* Multifrontal L D L^T of K + cB. No pivoting is needed, since for both roots c the matrix is
 * definite in its real or its imaginary part.
 *
 * A product of pairs is a product of real matrices: a row of L, as doubles, times the rows y and
 * c y. So the large ones go to BLAS as they are. */
#include <string.h>

#include "fronts.h"
#include "generated.h"
#include "pairs.h"

/* A tile of ROWS by ACROSS vectors stays in the 16 registers of AVX2 and SSE2. */
#define ROWS 4
#define ACROSS 3
#define PAIRS (ACROSS * LANES / 2)
#define BLAS_ROWS 64

typedef void Gemm(const char *, const char *, const int *, const int *, const int *, const double *,
                  const void *, const int *, const void *, const int *, const double *, void *,
                  const int *);

typedef struct {
  const int64_t *start, *stop; /* the range of each row's entries, from the diagonal on */
  const int32_t *column;
  const two *value;
} Matrix;

INLINE void factor_triangle(const two *front, int64_t stride, int width, double s, double p,
                            two *block) {
  for (int i = 0; i < width; i++) {
    two *row = block + triangle(i), y[WIDE], cy[WIDE];
    for (int k = 0; k <= i; k++) {
      const two *other = block + triangle(k);
      two t = front[k * stride + i], u = {0};
      for (int l = 0; l < k; l++) t -= other[l][0] * y[l], u -= other[l][1] * cy[l];
      y[k] = t + u, cy[k] = times_c(y[k], s, p);
      if (k < i) row[k] = other[k][0] * y[k] + other[k][1] * cy[k];
      else row[k] = reciprocal(y[k], s, p);
    }
  }
}

/* Find the panel's other rows of L. Keep their transposes times D, and c times those, in y. */
INLINE void finish_rows(const two *front, int64_t stride, int width, int64_t height, double s,
                        double p, const two *block, two *lower, two *y) {
  for (int64_t j = 0; j < height; j += PAIRS)
    for (int k = 0; k < width; k++) {
      const double *row = (const double *)(block + triangle(k));
      lanes t[ACROSS], u[ACROSS] = {0}, result[ACROSS];
      for (int v = 0; v < ACROSS; v++) t[v] = ((const lanes *)(front + k * stride + j))[v];
      for (int l = 0; l < 2 * k; l += 2)
        for (int v = 0; v < ACROSS; v++) {
          t[v] -= row[l] * ((const lanes *)(y + l * stride + j))[v];
          u[v] -= row[l + 1] * ((const lanes *)(y + (l + 1) * stride + j))[v];
        }
      for (int v = 0; v < ACROSS; v++) {
        const lanes plain = t[v] + u[v], turned = times_c_lanes(plain, s, p);
        ((lanes *)(y + 2 * k * stride + j))[v] = plain;
        ((lanes *)(y + (2 * k + 1) * stride + j))[v] = turned;
        result[v] = row[2 * k] * plain + row[2 * k + 1] * turned;
      }
      for (int r = 0; r < least(PAIRS, height - j); r++)
        lower[(j + r) * width + k] = ((const two *)result)[r];
    }
}

/* Subtract L y from the upper triangle. Tiles reach past it, into places that are never read. */
INLINE void update(two *rest, int64_t stride, int width, int64_t height, const two *lower,
                   const two *y) {
  for (int64_t i = 0; i < height; i += ROWS) {
    const double *row[ROWS];
    for (int r = 0; r < ROWS; r++)
      row[r] = (const double *)(lower + least(i + r, height - 1) * width);
    for (int64_t j = i; j < height; j += PAIRS) {
      lanes sum[ROWS][ACROSS] = {0};
      for (int k = 0; k < 2 * width; k++)
#pragma GCC unroll 4
        for (int r = 0; r < ROWS; r++)
#pragma GCC unroll 4
          for (int v = 0; v < ACROSS; v++)
            sum[r][v] += row[r][k] * ((const lanes *)(y + k * stride + j))[v];
#pragma GCC unroll 4
      for (int r = 0; r < ROWS; r++)
#pragma GCC unroll 4
        for (int v = 0; v < ACROSS; v++) ((lanes *)(rest + (i + r) * stride + j))[v] -= sum[r][v];
    }
  }
}

static void update_by_blas(Gemm *gemm, two *rest, int64_t stride, int width, int64_t height,
                           const two *lower, const two *y) {
  const double minus = -1, one = 1;
  for (int64_t i = 0; i < height; i += BLAS_ROWS) {
    const int m = 2 * (height - i), n = least(BLAS_ROWS, height - i), k = 2 * width;
    const int ld = 2 * stride;
    gemm("N", "N", &m, &n, &k, &minus, y + i, &ld, lower + i * width, &k, &one,
         rest + i * stride + i, &ld);
  }
}

/* From a panel by rows to its strips; see fronts.h. Returns where they end. */
INLINE two *store(const two *panel, int width, int64_t height, two *values) {
  for (int k = 0, own = (width - 1) % STRIP + 1; k < width; k += own, own = STRIP)
    for (int64_t i = k; i < width + height; i++) {
      const two *row = panel + (i < width ? triangle(i) : triangle(width) + (i - width) * width);
      for (int l = 0; l < least(own, i - k + 1); l++) *values++ = row[k + l];
    }
  return values;
}

/* In panels of WIDE columns, or fewer in the first. Those with `large` rows or more go to BLAS. */
static void eliminate(const Front *at, two *front, int64_t stride, double s, double p, Gemm *gemm,
                      int64_t large, two *values) {
  _Static_assert(WIDE % STRIP == 0, "a panel is made of strips");
  for (int done = 0, width = (COLUMNS(at) - 1) % WIDE + 1; done < COLUMNS(at);
       done += width, width = WIDE) {
    const int64_t height = SIZE(at) - done - width;
    two *corner = front + done * (stride + 1), *rest = corner + width * (stride + 1);
    two *y = front + stride * stride, *panel = width > STRIP ? y + 2 * width * stride : values;
    two *lower = panel + triangle(width);
    factor_triangle(corner, stride, width, s, p, panel);
    finish_rows(corner + width, stride, width, height, s, p, panel, lower, y);
    if (height < large) update(rest, stride, width, height, lower, y);
    else update_by_blas(gemm, rest, stride, width, height, lower, y);
    values = width > STRIP ? store(panel, width, height, values) : lower + height * width;
  }
}

/* `work` holds a front, with PAD more rows and columns, and then 3 WIDE rows for a panel. `stack`
 * holds the updates that wait for their parents, and `waiting` their fronts. The border's upper
 * triangle is left in `work`. */
EXPORT void factor(Arrays entries, const Front *fronts, const int32_t *rows, int64_t count,
                   double s, double p, int64_t dgemm, int64_t large, two *values, two *work,
                   two *stack, int32_t *waiting, int32_t *place, int32_t *within) {
  const Matrix *matrix = (const Matrix *)entries.at;
  Gemm *gemm = (Gemm *)dgemm;
  const unsigned mode = flush_subnormals();
  for (int64_t f = 0, depth = 0; f < count; f++) {
    const Front *at = fronts + f;
    const int64_t size = SIZE(at), columns = COLUMNS(at);
    const int64_t stride = (size + PAD) & -4; /* so that each row starts on a cache line */
    const int64_t height = size - columns;
    for (int64_t i = 0; i < size; i++) {
      place[rows[at->rows + i]] = i;
      memset(work + i * (stride + 1), 0, (size - i) * sizeof(two));
    }
    for (int64_t i = 0, j = at->first; i < columns; i++, j++)
      for (int64_t e = matrix->start[j]; e < matrix->stop[j]; e++)
        work[i * stride + place[matrix->column[e]]] = matrix->value[e];
    for (; depth; depth--) {
      const Front *child = fronts + waiting[depth - 1];
      const int32_t *below = rows + child->rows + COLUMNS(child);
      const int64_t n = SIZE(child) - COLUMNS(child);
      if (below[0] >= at[1].first) break;
      for (int64_t i = 0; i < n; i++) within[i] = place[below[i]];
      const two *from = stack -= triangle(n);
      for (int64_t i = 0; i < n; i++)
        for (int64_t j = i, row = within[i] * stride; j < n; j++) work[row + within[j]] += *from++;
    }
    if (f == count - 1) break;
    eliminate(at, work, stride, s, p, gemm, large, values + at->values);
    for (int64_t i = columns; i < size; stack += size - i++)
      memcpy(stack, work + i * (stride + 1), (size - i) * sizeof(two));
    if (height) waiting[depth++] = f;
  }
  restore_mode(mode);
}
