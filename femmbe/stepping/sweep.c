/* Update the history and reduce it, in one pass over memory. */
#include <stdint.h>

#define BLOCK 1024 /* of the result and the increment, which stay in the first cache */

void sweep(int64_t size, int64_t count, double *const *rows, const double *weights,
           const double *decay, const double *gain, const double *restrict increment,
           double *restrict result) {
  for (int64_t start = 0; start < size; start += BLOCK) {
    const int64_t stop = start + BLOCK < size ? start + BLOCK : size;
    for (int64_t i = start; i < stop; i++) result[i] = 0;
    for (int64_t j = 0; j < count; j++) {
      double *restrict row = rows[j];
      const double w = weights[j], d = decay[j], g = gain[j];
      for (int64_t i = start; i < stop; i++) {
        const double value = d * row[i] + g * increment[i];
        row[i] = value, result[i] += w * value;
      }
    }
  }
}
