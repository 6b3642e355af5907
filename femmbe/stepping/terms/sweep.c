/* Update the history and reduce it, in one pass over memory. */
#include <stdint.h>

#define BLOCK 8192 /* of the result and the increment, which stay in cache */
#define STREAMS 4  /* rows at a time: one alone would leave the memory idle */

static inline __attribute__((always_inline)) void some_rows(
    int count, int64_t start, int64_t stop, double *const *rows, const double *weights,
    const double *decay, const double *gain, const double *increment, double *result) {
  double *row[STREAMS], w[STREAMS], d[STREAMS], g[STREAMS];
  for (int j = 0; j < count; j++)
    row[j] = rows[j], w[j] = weights[j], d[j] = decay[j], g[j] = gain[j];
#pragma omp simd simdlen(8)
  for (int64_t i = start; i < stop; i++) {
    const double step = increment[i];
    double sum = result[i];
#pragma GCC unroll 4
    for (int j = 0; j < count; j++) {
      const double value = d[j] * row[j][i] + g[j] * step;
      row[j][i] = value, sum += w[j] * value;
    }
    result[i] = sum;
  }
}

void sweep(int64_t size, int64_t count, double *const *rows, const double *weights,
           const double *decay, const double *gain, const double *increment, double *result) {
  for (int64_t start = 0; start < size; start += BLOCK) {
    const int64_t stop = start + BLOCK < size ? start + BLOCK : size;
    int64_t j = 0;
    for (int64_t i = start; i < stop; i++) result[i] = 0;
    for (; j + STREAMS <= count; j += STREAMS)
      some_rows(STREAMS, start, stop, rows + j, weights + j, decay + j, gain + j, increment,
                result);
    for (; j < count; j++)
      some_rows(1, start, stop, rows + j, weights + j, decay + j, gain + j, increment, result);
  }
}
