/* This rank's dense rows of a front on the border; see border.py. */
#include "pairs.h"

#define ROWS 4 /* at a time, so that each entry of the vector is loaded once for them all */

/* Invert a small symmetric block in place, by Gauss-Jordan elimination. */
EXPORT void invert(int64_t n, double s, double p, two *block) {
  for (int64_t k = 0; k < n; k++) {
    two *pivot = block + k * n, turned[n];
    const two d = reciprocal(pivot[k], s, p);
    pivot[k] = (two){1, 0};
    for (int64_t j = 0; j < n; j++) {
      pivot[j] = d[0] * pivot[j] + d[1] * times_c(pivot[j], s, p);
      turned[j] = times_c(pivot[j], s, p);
    }
    for (int64_t i = 0; i < n; i++) {
      if (i == k) continue;
      two *row = block + i * n;
      const two factor = row[k];
      row[k] = (two){0};
      for (int64_t j = 0; j < n; j++) row[j] -= factor[0] * pivot[j] + factor[1] * turned[j];
    }
  }
}

/* Each column of pairs, and then c times it: the right factor of a product of real matrices. */
EXPORT void widen(int64_t rows, int64_t n, double s, double p, const two *matrix, two *wide) {
  for (int64_t j = 0; j < n; j++)
    for (int64_t i = 0; i < rows; i++) {
      const two y = matrix[j * rows + i];
      wide[2 * i * n + j] = y, wide[(2 * i + 1) * n + j] = times_c(y, s, p);
    }
}

INLINE void some_products(int count, int64_t n, double s, double p, const double *rows,
                          const four *x, four *y) {
  four plain[ROWS] = {0}, turned[ROWS] = {0};
  for (int64_t j = 0; j < n; j++)
    for (int r = 0; r < count; r++)
      plain[r] += rows[2 * (r * n + j)] * x[j], turned[r] += rows[2 * (r * n + j) + 1] * x[j];
  for (int r = 0; r < count; r++) y[r] -= plain[r] + times_c4(turned[r], s, p);
}

/* y -= matrix x */
EXPORT void multiply(int64_t m, int64_t n, double s, double p, const double *matrix, const four *x,
                     four *y) {
  int64_t i = 0;
  for (; i + ROWS <= m; i += ROWS) some_products(ROWS, n, s, p, matrix + 2 * i * n, x, y + i);
  for (; i < m; i++) some_products(1, n, s, p, matrix + 2 * i * n, x, y + i);
}

INLINE void some_transposes(int count, int64_t n, double s, double p, const double *rows,
                            const four *x, four *y) {
  four plain[ROWS], turned[ROWS];
  for (int r = 0; r < count; r++) plain[r] = x[r], turned[r] = times_c4(x[r], s, p);
  for (int64_t j = 0; j < n; j++) {
    four sum = y[j];
    for (int r = 0; r < count; r++)
      sum -= rows[2 * (r * n + j)] * plain[r] + rows[2 * (r * n + j) + 1] * turned[r];
    y[j] = sum;
  }
}

/* y -= matrix^T x */
EXPORT void multiply_transposed(int64_t m, int64_t n, double s, double p, const double *matrix,
                                const four *x, four *y) {
  int64_t i = 0;
  for (; i + ROWS <= m; i += ROWS) some_transposes(ROWS, n, s, p, matrix + 2 * i * n, x + i, y);
  for (; i < m; i++) some_transposes(1, n, s, p, matrix + 2 * i * n, x + i, y);
}
