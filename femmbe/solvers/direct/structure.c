/* Where a factor has entries. The matrix's lower triangle comes by rows: `start` and `column`. */
#include "calls.h"
#include "fronts.h"

/* The elimination tree, the count below each diagonal, and a postorder `label`. */
EXPORT void analyse(int64_t n, int64_t inner, const int64_t *start, const int32_t *column,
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
    count[i] = 0, work[i] = i;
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

/* Group relabelled columns into fronts, accepting a few stored zeros. */
EXPORT void group(int64_t n, int64_t inner, const int32_t *parent, const int32_t *count,
                  int32_t *owner) {
  int64_t front = -1;
  for (int64_t j = 0, end, width = 0, entries = 0; j < inner; j = end) {
    int64_t added = count[j];
    for (end = j + 1; end < inner && parent[end - 1] == end && count[end] + 1 == count[end - 1];)
      added += count[end++];
    const int64_t joint = width + end - j;
    const int64_t zeros = triangle(joint - 1) + joint * count[end - 1] - entries - added;
    if (!j || parent[j - 1] != j || zeros > 16 + entries / 16) front++, width = entries = 0;
    width += end - j, entries += added;
    while (j < end) owner[j++] = front;
  }
  for (int64_t j = inner; j < n; j++) owner[j] = front + 1;
}

/* Fill `rows`. `next` is where each front's list starts. */
EXPORT void list_rows(int64_t n, int64_t inner, const int64_t *start, const int32_t *column,
                      const int32_t *parent, const int32_t *label, const int32_t *owner,
                      const Front *fronts, int64_t *next, int32_t *work, int32_t *rows) {
  for (int i = 0; i < n; i++) rows[next[owner[i]]++] = i;
  for (int i = 0; i < n; i++) {
    work[i] = i;
    for (int64_t e = start[i]; e < start[i + 1]; e++)
      for (int j = column[e]; j < inner && work[j] != i; j = parent[j]) {
        const int k = owner[label[j]];
        work[j] = i;
        if (label[j] + 1 == fronts[k + 1].first) rows[next[k]++] = label[i];
      }
  }
}
