/* The widest vector that the target has. A wider one would be split through memory. */
#pragma once
#include "calls.h"

#if defined(DOUBLES) /* tests build every width on one processor */
#elif defined(__AVX512F__)
#define DOUBLES 8
#elif defined(__AVX__)
#define DOUBLES 4
#else /* SSE2 and NEON */
#define DOUBLES 2
#endif
#define LANES (DOUBLES << SINGLE)

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
/* A vector may alias its elements as it is. With may_alias, GCC 8 and 9 refuse it in a struct. */
#define VECTOR(count) __attribute__((vector_size(sizeof(real) * (count)), aligned(sizeof(real))))

typedef real lanes VECTOR(LANES);

typedef __typeof__(__builtin_choose_expr(SINGLE, (int32_t)0, (int64_t)0)) picks VECTOR(LANES);

INLINE lanes permuted(lanes a, lanes b, picks from) {
#ifdef __clang__ /* which finds the instruction by itself */
  lanes result;
  UNROLL for (int l = 0; l < LANES; l++) result[l] = (from[l] < LANES ? a : b)[from[l] % LANES];
  return result;
#else
  return __builtin_shuffle(a, b, from);
#endif
}

/* Lane l of the result is lane `index` of a and then b. The index must fold to a constant. */
#define SHUFFLE(a, b, index)                                  \
  ({                                                          \
    picks from = {0};                                         \
    UNROLL for (int l = 0; l < LANES; l++) from[l] = (index); \
    permuted(a, b, from);                                     \
  })

/* Of a square, in the registers. */
INLINE void transpose(lanes rows[LANES]) {
  UNROLL for (int level = 0; level < __builtin_ctz(LANES); level++)
    UNROLL for (int i = 0; i < LANES; i++) {
      const int n = 1 << level;
      if (i & n) continue;
      const lanes a = rows[i], b = rows[i + n];
      rows[i] = SHUFFLE(a, b, l & n ? LANES + l - n : l);
      rows[i + n] = SHUFFLE(a, b, l & n ? LANES + l : l + n);
    }
}

/* From a long array. The hardware stops at each page, so this asks for what lies 2 kB ahead. */
INLINE lanes fetched(const real *from) {
  __builtin_prefetch((const char *)from + 2048);
  return *(const lanes *)from;
}

INLINE real sum_of(lanes values) {
  real sum = 0;
  for (int l = 0; l < LANES; l++) sum += values[l];
  return sum;
}
