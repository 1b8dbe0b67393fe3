/* Conforming bisection of longest edges. Vertices have names that every rank derives alike. */
#include "kernels.h"

/* The SplitMix64 finaliser. */
INLINE uint64_t mixed(uint64_t x) {
  x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
  x = (x ^ x >> 27) * 0x94D049BB133111EBu;
  return x ^ x >> 31;
}

/* Names each of n points by its barycentric `weights` on k vertices with global `numbers`, which
   `per_cell` consecutive points share. The order of those vertices does not matter. */
void name_points(int64_t n, int64_t per_cell, int64_t k, const int64_t *numbers,
                 const double *weights, uint64_t *names) {
  for (int64_t p = 0; p < n; p++) {
    names[p] = 0;
    for (int64_t j = 0; j < k; j++)
      if (weights[p * k + j] != 0)
        names[p] += mixed(mixed(numbers[p / per_cell * k + j] + 1) ^ bits_of(weights[p * k + j]));
  }
}

/* From the name of an edge's middle to its vertex. */
typedef struct {
  uint64_t name;
  int64_t vertex;
} Middle;
enum { WHOLE = -2, SPLIT_ELSEWHERE = -1 };

INLINE Middle *find(Middle *table, uint64_t mask, uint64_t name) {
  uint64_t at = name & mask;
  while (table[at].vertex != WHOLE && table[at].name != name) at = (at + 1) & mask;
  table[at].name = name;
  return table + at;
}

/* From the line through `centre` along the unit `axis`. */
static double radius(const double *x, const double *centre, const double *axis) {
  const double arm[3] = {x[0] - centre[0], x[1] - centre[1], x[2] - centre[2]};
  double squares = 0;
  for (int i = 0; i < 3; i++) {
    const double across = arm[i] - dot(3, arm, axis) * axis[i];
    squares += across * across;
  }
  return sqrt(squares);
}

/* In a slightly skew metric, so that rounding never decides between equal edges. With an `axis`,
   which is followed by a point on it, no turn about that changes the metric. */
static double squared_length(int64_t d, const double *a, const double *b, const double *axis) {
  static const double skew[3] = {0.0031415926, 0.0017320508, 0.0007071067};
  double squares = 0, along = 0;
  for (int64_t i = 0; i < d; i++) squares += (a[i] - b[i]) * (a[i] - b[i]), along += skew[i] * (a[i] - b[i]);
  if (axis) {
    along = skew[0] * (radius(a, axis + 3, axis) - radius(b, axis + 3, axis));
    for (int i = 0; i < 3; i++) along += skew[1] * axis[i] * (a[i] - b[i]);
  }
  return squares + along * along;
}

/* Bisects each cell as often as is `due` at each of its vertices, and until no edge is split in
   one cell and whole in another. An edge's middle is due as often as the lesser of its ends.
   `counts` holds those of the cells and vertices, up to the arrays' `capacity`; the first
   `old` vertices are no middles. `announced` names the middles that other ranks have made.
   A cell keeps its ancestor, its `corners` in that, and the `path` to it, whose lowest set bit
   ends it. A vertex has the name of its image across each of the periodic `sides`, or 0; if
   `is_turned`, a rotation about `axis` joins some. Returns 0 when done, 1 if the arrays are full, and 2
   when out of memory. */
int64_t bisect(int64_t d, int64_t capacity, int64_t *counts, int64_t old, double *points,
               uint64_t *names, uint8_t *is_shared, uint64_t *images, int32_t *cells, int32_t *due,
               int32_t *ancestors, double *corners, uint64_t *paths, int64_t n_announced,
               const uint64_t *announced, int64_t sides, int64_t is_turned, const double *axis) {
  const int64_t k = d + 1;
  uint64_t mask = 1023;
  while (mask < 2 * (uint64_t)(counts[1] - old + capacity - counts[0] + n_announced)) mask = 2 * mask + 1;
  Middle *table = malloc((mask + 1) * sizeof *table);
  /* The last sweep in which an edge at the vertex was split. */
  int32_t *touched = calloc(capacity, sizeof *touched);
  int64_t status = table && touched ? 0 : 2;
  if (!status) {
    for (uint64_t at = 0; at <= mask; at++) table[at].vertex = WHOLE;
    for (int64_t i = 0; i < n_announced; i++) find(table, mask, announced[i])->vertex = SPLIT_ELSEWHERE;
    for (int64_t v = old; v < counts[1]; v++) find(table, mask, names[v])->vertex = v;
  }

  for (int32_t sweep = 1, has_changed = 1; has_changed && !status; sweep++) {
    has_changed = 0;
    for (int64_t c = 0, is_new = 0, first_new = counts[0]; c < counts[0]; c += !is_new) {
      int32_t *cell = cells + c * k;
      int is_due = 0;
      for (int i = 0; i < k; i++) is_due |= due[c * k + i] > 0;
      for (int i = 0; i < d && !is_due; i++)
        for (int j = i + 1; j < k && !is_due; j++)
          if (is_new || c >= first_new || (touched[cell[i]] >= sweep - 1 && touched[cell[j]] >= sweep - 1))
            is_due = find(table, mask, mixed(names[cell[i]] + names[cell[j]]))->vertex != WHOLE;
      if (!(is_new = is_due)) continue;
      if (counts[0] == capacity || counts[1] == capacity) {
        status = 1;
        break;
      }

      int first = 0, second = 1;
      double longest = -1;
      uint64_t name = 0;
      for (int i = 0; i < d; i++)
        for (int j = i + 1; j < k; j++) {
          const double length =
              squared_length(d, points + cell[i] * d, points + cell[j] * d, is_turned ? axis : NULL);
          const uint64_t own = mixed(names[cell[i]] + names[cell[j]]);
          if (length > longest || (length == longest && own > name))
            longest = length, name = own, first = i, second = j;
        }
      const int64_t a = cell[first], b = cell[second], other = counts[0]++;
      Middle *middle = find(table, mask, name);
      if (middle->vertex < 0) {
        const int64_t v = middle->vertex = counts[1]++;
        for (int64_t i = 0; i < d; i++) points[v * d + i] = (points[a * d + i] + points[b * d + i]) / 2;
        names[v] = name, is_shared[v] = is_shared[a] && is_shared[b];
        for (int64_t s = 0; s < sides; s++) {
          const uint64_t of_a = images[a * sides + s], of_b = images[b * sides + s];
          images[v * sides + s] = of_a && of_b ? mixed(of_a + of_b) : 0;
        }
        touched[a] = touched[b] = touched[v] = sweep;
      }

      double *kept = corners + c * k * k, *added = corners + other * k * k;
      memcpy(cells + other * k, cell, k * sizeof *cell);
      memcpy(added, kept, k * k * sizeof *kept);
      cell[second] = cells[other * k + first] = (int32_t)middle->vertex;
      for (int64_t j = 0; j < k; j++)
        kept[second * k + j] = added[first * k + j] = (kept[first * k + j] + kept[second * k + j]) / 2;
      const uint64_t half = (paths[c] & -paths[c]) / 2;
      paths[other] = paths[c] + half, paths[c] -= half;
      int32_t *own = due + c * k, *others = due + other * k;
      for (int64_t j = 0; j < k; j++) others[j] = --own[j];
      own[second] = others[first] = own[first] < own[second] ? own[first] : own[second];
      ancestors[other] = ancestors[c], has_changed = 1;
    }
  }
  free(table), free(touched);
  return status;
}
