/* Tells Python the width that the kernels are built for. */
#include "simd.h"

void count_lanes(int64_t *count) { *count = LANES; }
