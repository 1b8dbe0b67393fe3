/* Mesh work that NumPy can do only by sorting, or with large temporaries. */
#include "kernels.h"

/* Numbers the edges in order of first use and returns their count. `pairs` holds the two local
   vertices of each of a cell's `m` edges. `latest` (all -1) and `earlier` chain the edges that
   share their lower vertex. */
int64_t number_edges(int64_t n, int64_t k, const int32_t *cells, int64_t m, const int32_t *pairs,
                     int32_t *latest, int32_t *earlier, int32_t *ends, int32_t *cell_edges) {
  int64_t count = 0;
  for (int64_t c = 0; c < n; c++)
    for (int64_t j = 0; j < m; j++) {
      const int32_t a = cells[c * k + pairs[2 * j]], b = cells[c * k + pairs[2 * j + 1]];
      const int32_t low = a < b ? a : b, high = a < b ? b : a;
      int64_t edge = latest[low];
      while (edge >= 0 && ends[2 * edge + 1] != high) edge = earlier[edge];
      if (edge < 0) {
        edge = count++;
        ends[2 * edge] = low, ends[2 * edge + 1] = high;
        earlier[edge] = latest[low], latest[low] = (int32_t)edge;
      }
      cell_edges[c * m + j] = (int32_t)edge;
    }
  return count;
}

/* Renumbers `items` in place in order of first use. `order` lists the old numbers; `renumbered`
   arrives as -1. */
void renumber_by_first_use(int64_t n, int32_t *items, int32_t *renumbered, int32_t *order) {
  int32_t count = 0;
  for (int64_t i = 0; i < n; i++) {
    if (renumbered[items[i]] < 0) order[count] = items[i], renumbered[items[i]] = count++;
    items[i] = renumbered[items[i]];
  }
}

INLINE void gradients_in(int d, int64_t n, const int32_t *restrict cells,
                         const double *restrict points, double *restrict gradients,
                         double *restrict volumes) {
  for (int64_t c = 0; c < n; c++) {
    const int32_t *cell = cells + c * (d + 1);
    double side[3][3] = {{0}, {0}, {0, 0, 1}}, normal[3][3];
    for (int i = 0; i < d; i++)
      for (int j = 0; j < d; j++)
        side[i][j] = points[(int64_t)cell[i + 1] * d + j] - points[(int64_t)cell[0] * d + j];
    for (int i = 0; i < d; i++)
      for (int j = 0; j < d; j++)
        normal[i][j] = side[(i + 1) % 3][(j + 1) % 3] * side[(i + 2) % 3][(j + 2) % 3] -
                       side[(i + 1) % 3][(j + 2) % 3] * side[(i + 2) % 3][(j + 1) % 3];
    const double determinant = dot(d, side[0], normal[0]), inverse = 1 / determinant;
    double *out = gradients + c * (d + 1) * d;
    for (int j = 0; j < d; j++) {
      double sum = 0;
      for (int i = 0; i < d; i++) sum += out[(i + 1) * d + j] = normal[i][j] * inverse;
      out[j] = -sum;
    }
    volumes[c] = fabs(determinant) / (d == 2 ? 2 : 6);
  }
}

/* The gradients of the barycentric coordinates, (n, d + 1, d), and the volumes. */
KERNEL void barycentric_gradients(int64_t n, int64_t d, const int32_t *cells, const double *points,
                                  double *gradients, double *volumes) {
  if (d == 2) gradients_in(2, n, cells, points, gradients, volumes);
  else gradients_in(3, n, cells, points, gradients, volumes);
}
