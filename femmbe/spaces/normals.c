/* Standard normal numbers that depend on nothing but their names and a salt. */
#include <math.h>
#include <string.h>

#include "calls.h"

/* SplitMix64 (Steele, Lea and Flood, 2014). */
static inline uint64_t scramble(uint64_t z) {
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
  z = (z ^ z >> 27) * 0x94D049BB133111EB;
  return z ^ z >> 31;
}

/* In (0, 1), from the low 32 bits. AVX2 cannot convert integers of 64. */
static inline double uniform(uint64_t bits) {
  double value;
  bits = 0x3FF0000000080000 | (bits & 0xFFFFFFFF) << 20;
  memcpy(&value, &bits, 8);
  return value - 1;
}

/* By Box and Muller's transform. The names must be hashes already. */
EXPORT void normals(int64_t count, const uint64_t *restrict names, int64_t salt,
                    double *restrict out) {
  for (int64_t i = 0; i < count; i++) {
    const uint64_t bits = scramble(names[i] ^ salt);
    out[i] = sqrt(-2 * log(uniform(bits))) * cos(M_PI * uniform(bits >> 32));
  }
}
