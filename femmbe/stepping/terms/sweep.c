/* Update the history and reduce it, in one pass over memory. */
#include "generated.h" /* BATCH: the most increments that join at a time, and the most sums */
#include "simd.h"

#define BLOCK 2048 /* entries of each vector, which then all stay in cache */
#define UPDATED 256 /* the same in an update, whose next block arrives while this one is summed */
#define STREAMS 4 /* rows at a time: one alone would leave the memory idle */

typedef double Batch[BATCH];

INLINE void update(int64_t start, int64_t stop, double *restrict row, double decay,
                   const Batch gain, const double *const *increments) {
  const double *v[BATCH];
  double g[BATCH];
  for (int k = 0; k < BATCH; k++) v[k] = increments[k], g[k] = gain[k];
  int64_t i = start;
  for (; i + LANES <= stop; i += LANES) {
    lanes values = decay * fetched(row + i);
    UNROLL for (int k = 0; k < BATCH; k++) values += g[k] * *(const lanes *)(v[k] + i);
    *(lanes *)(row + i) = values;
  }
  for (; i < stop; i++) {
    double value = decay * row[i];
    UNROLL for (int k = 0; k < BATCH; k++) value += g[k] * v[k][i];
    row[i] = value;
  }
}

/* Of one row, or of STREAMS. */
INLINE void add_rows(int count, int sums, int64_t start, int64_t stop, double *const *rows,
                     const double *weights, double *const *results) {
  double *row[STREAMS], *result[BATCH], w[STREAMS][BATCH];
  for (int k = 0; k < sums; k++) result[k] = results[k];
  for (int j = 0; j < count; j++) {
    row[j] = rows[j];
    for (int k = 0; k < sums; k++) w[j][k] = weights[j * sums + k];
  }
#pragma omp simd simdlen(8)
  for (int64_t i = start; i < stop; i++) {
    /* No array, which older Clang would share between the lanes. */
    const int all = count == STREAMS;
    const double a = row[0][i], b = row[all][i], c = row[2 * all][i], d = row[3 * all][i];
    UNROLL for (int k = 0; k < sums; k++)
      result[k][i] += w[0][k] * a + (all ? w[1][k] * b + w[2][k] * c + w[3][k] * d : 0);
  }
}

/* Never inlined, so that it rounds alike with and without an update: a resumed run needs that. */
__attribute__((noinline)) static void add(int64_t count, int64_t sums, int64_t start, int64_t stop,
                                          double *const *rows, const double *weights,
                                          double *const *results) {
  if (count == STREAMS && sums == BATCH)
    add_rows(STREAMS, BATCH, start, stop, rows, weights, results);
  else if (count == STREAMS) add_rows(STREAMS, 1, start, stop, rows, weights, results);
  else
    for (int64_t j = 0; j < count; j++)
      if (sums == BATCH) add_rows(1, BATCH, start, stop, rows + j, weights + j * BATCH, results);
      else add_rows(1, 1, start, stop, rows + j, weights + j, results);
}

/* There are no `increments` or BATCH, and one of the `results` or BATCH. `gains` and `weights`
 * have as many columns, and a row for each of the `rows`. */
EXPORT void sweep(Vectors rows, const double *decay, const double *gains, Vectors increments,
                  const double *weights, Vectors results) {
  for (int64_t start = 0, stop; start < results.size; start = stop) {
    stop = start + (increments.count ? UPDATED : BLOCK);
    if (stop > results.size) stop = results.size;
    for (int64_t k = 0; k < results.count; k++)
      for (int64_t i = start; i < stop; i++) results.at[k][i] = 0;
    for (int64_t j = 0, count; j < rows.count; j += count) {
      count = rows.count - j < STREAMS ? rows.count - j : STREAMS;
      for (int64_t r = j; increments.count && r < j + count; r++)
        update(start, stop, rows.at[r], decay[r], gains + r * BATCH,
               (const double **)increments.at);
      add(count, results.count, start, stop, rows.at + j, weights + j * results.count, results.at);
    }
  }
}
