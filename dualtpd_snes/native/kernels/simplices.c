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

/* Numbers the faces of n tetrahedra in order of first use and returns their count. A face is the
   side opposite each vertex. `latest` (all -1) and `earlier` chain those that share their lowest
   vertex. */
int64_t number_faces(int64_t n, const int32_t *cells, int32_t *latest, int32_t *earlier,
                     int32_t *corners, int32_t *cell_faces) {
  int64_t count = 0;
  for (int64_t side = 0; side < 4 * n; side++) {
    int32_t v[3];
    for (int i = 0; i < 3; i++) {
      const int32_t vertex = cells[side - side % 4 + (side + 1 + i) % 4];
      int at = i;
      for (; at > 0 && v[at - 1] > vertex; at--) v[at] = v[at - 1];
      v[at] = vertex;
    }
    int64_t face = latest[v[0]];
    while (face >= 0 && (corners[3 * face + 1] != v[1] || corners[3 * face + 2] != v[2]))
      face = earlier[face];
    if (face < 0) {
      face = count++;
      memcpy(corners + 3 * face, v, sizeof v);
      earlier[face] = latest[v[0]], latest[v[0]] = (int32_t)face;
    }
    cell_faces[side] = (int32_t)face;
  }
  return count;
}

INLINE void arms_in(int d, int64_t n, const int32_t *restrict cells, const double *restrict points,
                    double *restrict arms) {
  for (int64_t c = 0; c < n; c++)
    EACH(j, 0, d) {
      const int32_t *cell = cells + c * (d + 1);
      double sides[4], sum = 0;
      EACH(i, 0, d + 1) sum += sides[i] = points[(int64_t)cell[i] * d + j] - points[(int64_t)cell[0] * d + j];
      EACH(i, 0, d + 1) arms[(c * (d + 1) + i) * d + j] = sides[i] - sum * (1.0 / (d + 1));
    }
}

/* From each cell's centre to its vertices, (n, d + 1, d), accurate however small the cell is. */
KERNEL void cell_arms(int64_t n, int64_t d, const int32_t *cells, const double *points, double *arms) {
  if (d == 2) arms_in(2, n, cells, points, arms);
  else arms_in(3, n, cells, points, arms);
}

/* Marks as known the third edge of each face that has two known ones, until none is left.
   The faces that stay open move to the front of `sides`, and their count is returned. */
int64_t close_faces(int64_t count, int32_t *sides, uint8_t *known) {
  for (int64_t before = count + 1; count < before;) {
    before = count, count = 0;
    for (int64_t face = 0; face < before; face++) {
      const int32_t a = sides[3 * face], b = sides[3 * face + 1], c = sides[3 * face + 2];
      const int is_closed = known[a] + known[b] + known[c] >= 2;
      known[a] |= is_closed, known[b] |= is_closed, known[c] |= is_closed;
      sides[3 * count] = a, sides[3 * count + 1] = b, sides[3 * count + 2] = c;
      count += !is_closed;
    }
  }
  return count;
}
