/* A small network round each vertex: its cells are the nodes, and their common sides the links. */
#include "kernels.h"

/* Gaussian elimination without subtraction, so that a floating part's pivot is exactly zero.
   `links` is (m, m) with its lower triangle in use. The potentials replace the `sources`. */
static void solve(int64_t m, double *links, double *grounds, double *sources) {
  for (int64_t i = m - 1; i >= 0; i--) {
    double *row = links + i * m, pivot = grounds[i];
    for (int64_t j = 0; j < i; j++) pivot += row[j];
    row[i] = pivot;
    for (int64_t j = 0; j < i; j++) {
      if (row[j] == 0) continue;
      const double share = row[j] / pivot;
      grounds[j] += share * grounds[i], sources[j] += share * sources[i];
      for (int64_t l = 0; l < j; l++) links[j * m + l] += share * row[l];
    }
  }
  for (int64_t i = 0; i < m; i++) {
    for (int64_t j = 0; j < i; j++) sources[i] += links[i * m + j] * sources[j];
    sources[i] = links[i * m + i] > 0 ? sources[i] / links[i * m + i] : 0;
  }
}

/* Patch p has the corners, k cell + vertex, from around[starts[p]] on. Each cell has k `sides`,
   whose names tell the two cells that meet, and their `conductances`. A side with one cell, or a
   negative name, leads to the ground. The `values` at the corners go from sources to potentials.
   Returns 0, or 1 when out of memory. */
int64_t solve_patches(int64_t patches, int64_t k, const int64_t *starts, const int32_t *around,
                      const int64_t *sides, const double *conductances, double *values) {
  int64_t most = 1;
  for (int64_t p = 0; p < patches; p++)
    if (starts[p + 1] - starts[p] > most) most = starts[p + 1] - starts[p];
  double *links = malloc(most * (most + 2) * sizeof *links);
  struct Open { int64_t name, node; double conductance; } *open = malloc(most * k * sizeof *open);
  const int has_failed = !links || !open;
  for (int64_t p = 0; p < patches && !has_failed; p++) {
    const int64_t m = starts[p + 1] - starts[p];
    const int32_t *corners = around + starts[p];
    double *grounds = links + m * m, *sources = grounds + m;
    int64_t unmatched = 0;
    memset(links, 0, m * (m + 1) * sizeof *links);
    for (int64_t i = 0; i < m; i++) {
      const int32_t first = corners[i] - corners[i] % (int32_t)k;
      sources[i] = values[corners[i]];
      for (int64_t side = first; side < first + k; side++) {
        if (side == corners[i] || conductances[side] == 0) continue;
        int64_t at = sides[side] < 0 ? unmatched : 0;
        while (at < unmatched && open[at].name != sides[side]) at++;
        if (at == unmatched) open[unmatched++] = (struct Open){sides[side], i, conductances[side]};
        else links[i * m + open[at].node] += conductances[side], open[at] = open[--unmatched];
      }
    }
    for (int64_t at = 0; at < unmatched; at++) grounds[open[at].node] += open[at].conductance;
    solve(m, links, grounds, sources);
    for (int64_t i = 0; i < m; i++) values[corners[i]] = sources[i];
  }
  free(links), free(open);
  return has_failed;
}
