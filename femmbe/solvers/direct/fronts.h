/* The layout of a factor L D L^T.
 *
 * A front is a run of columns that share their rows. Its list in `rows` starts with those columns.
 * It is stored in strips of STRIP columns, of which the first may have fewer. Each goes by rows: a
 * triangle with 1/D on its diagonal, and then the rest of the front's rows.
 *
 * Columns from `inner` on are on the border with other ranks. They make up the last front, which is
 * assembled but not eliminated. */
#pragma once
#include <stdint.h>

#define STRIP 6 /* columns, whose vectors stay in the registers */

typedef struct {
  int64_t first, rows, values; /* where its columns, its list and its numbers start */
} Front;

#define COLUMNS(at) ((at)[1].first - (at)->first)
#define SIZE(at) ((at)[1].rows - (at)->rows)
#define FIRST_WIDTH(at) ((uint32_t)(COLUMNS(at) - 1) % STRIP + 1)

static inline int64_t triangle(int64_t n) { return n * (n + 1) / 2; }
static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
