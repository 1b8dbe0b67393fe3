/* D stored as one dense d x k table a point, with the k unknowns that it reads. */
#include "kernels.h"

#define FOR_SHAPE(d, k, body, ...)                      \
  if (d == 2 && k == 3) body(2, 3, __VA_ARGS__);        \
  else if (d == 3 && k == 4) body(3, 4, __VA_ARGS__);   \
  else if (d == 3 && k == 6) body(3, 6, __VA_ARGS__);   \
  else body((int)d, (int)k, __VA_ARGS__);

#define TABLES int64_t n, const int32_t *restrict dofs, const double *restrict tables

/* An entry's place within its row. This value means that the entry is not added here. */
enum { NO_SLOT = 255 };

INLINE void apply_in(int d, int k, TABLES, const double *restrict u, double *restrict out) {
  for (int64_t p = 0; p < n; p++)
    EACH(i, 0, d) {
      double sum = 0;
      EACH(j, 0, k) sum += tables[(p * k + j) * d + i] * u[dofs[p * k + j]];
      out[p * d + i] = sum;
    }
}

KERNEL void cells_apply(int64_t d, int64_t k, TABLES, const double *u, double *out) {
  FOR_SHAPE(d, k, apply_in, n, dofs, tables, u, out)
}

INLINE void transpose_in(int d, int k, TABLES, const double *restrict w, const double *restrict v,
                         double *restrict out) {
  for (int64_t p = 0; p < n; p++)
    EACH(j, 0, k)
      out[dofs[p * k + j]] += w[p] * dot(d, tables + (p * k + j) * d, v + p * d);
}

/* out += D^T w v. */
KERNEL void cells_transpose(int64_t d, int64_t k, TABLES, const double *w, const double *v,
                            double *out) {
  FOR_SHAPE(d, k, transpose_in, n, dofs, tables, w, v, out)
}

INLINE void absolute_transpose_in(int d, int k, TABLES, const double *restrict w,
                                  const double *restrict v, double *restrict out) {
  for (int64_t p = 0; p < n; p++)
    EACH(j, 0, k)
      EACH(i, 0, d) out[dofs[p * k + j]] += w[p] * fabs(tables[(p * k + j) * d + i] * v[p * d + i]);
}

/* out += |D|^T w |v|. */
KERNEL void cells_absolute_transpose(int64_t d, int64_t k, TABLES, const double *w, const double *v,
                                     double *out) {
  FOR_SHAPE(d, k, absolute_transpose_in, n, dofs, tables, w, v, out)
}

INLINE void assemble_in(int d, int k, TABLES, const double *restrict w,
                        const double *restrict blocks, const uint8_t *restrict slots,
                        const int64_t *restrict starts, double diagonal_factor,
                        double *restrict values) {
  double local[k][k];
  for (int64_t p = 0; p < n; p++) {
    const double *table = tables + p * k * d;
    EACH(i, 0, k) {
      double flux[MOST];
      block_times(d, blocks + p * packed_size(d), table + i * d, flux);
      EACH(j, 0, i + 1) local[i][j] = local[j][i] = w[p] * dot(d, flux, table + j * d);
      local[i][i] *= diagonal_factor;
    }
    EACH(i, 0, k) {
      const uint8_t *slot = slots + (p * k + i) * k;
      if (slot[i] == NO_SLOT) continue;
      double *row = values + starts[dofs[p * k + i]];
      EACH(j, 0, k)
        if (slot[j] != NO_SLOT) row[slot[j]] += local[i][j];
    }
  }
}

/* Adds D^T w K D to the values of a CSR matrix whose rows begin at `starts`. */
KERNEL void cells_assemble(int64_t d, int64_t k, TABLES, const double *w, const double *blocks,
                           const uint8_t *slots, const int64_t *starts, double diagonal_factor,
                           double *values) {
  FOR_SHAPE(d, k, assemble_in, n, dofs, tables, w, blocks, slots, starts, diagonal_factor, values)
}

/* Lists the cells round each of the first `rows` unknowns. `starts` arrives as zeros. */
void cells_around(int64_t n, int64_t k, const int32_t *dofs, int64_t rows, int64_t *starts,
                  int32_t *around) {
  for (int64_t e = 0; e < n * k; e++)
    if (dofs[e] >= 0 && dofs[e] < rows) starts[dofs[e]]++;
  for (int64_t row = 0; row < rows; row++) starts[row + 1] += starts[row];
  for (int64_t c = n - 1; c >= 0; c--)
    for (int64_t j = 0; j < k; j++) {
      const int32_t dof = dofs[c * k + j];
      if (dof >= 0 && dof < rows) around[--starts[dof]] = (int32_t)c;
    }
}

/* The sorted pattern of the first `rows` rows, diagonal included, and each entry's slot.
   Negative unknowns are left out. `owned_starts` counts only the columns below `rows`.
   `seen` (all -1) and `place` have an entry for each column; `slots` arrives with all bits set, and
   has entries of one byte, or of two if `wide`. */
void cells_pattern(int64_t k, const int32_t *dofs, int64_t rows, const int64_t *around_starts,
                   const int32_t *around, int32_t *seen, int32_t *place, int64_t *starts,
                   int64_t *owned_starts, int32_t *columns, int64_t wide, void *slots) {
  starts[0] = owned_starts[0] = 0;
  for (int32_t row = 0; row < rows; row++) {
    int32_t *found = columns + starts[row], length = 1, owned = 0;
    found[0] = seen[row] = row;
    for (int64_t e = around_starts[row]; e < around_starts[row + 1]; e++)
      for (int64_t j = 0; j < k; j++) {
        const int32_t column = dofs[around[e] * k + j];
        if (column < 0 || seen[column] == row) continue;
        seen[column] = row;
        int32_t at = length++;
        for (; at > 0 && found[at - 1] > column; at--) found[at] = found[at - 1];
        found[at] = column;
      }
    for (int32_t at = 0; at < length; at++) place[found[at]] = at, owned += found[at] < rows;
    starts[row + 1] = starts[row] + length;
    owned_starts[row + 1] = owned_starts[row] + owned;
    if (owned >= (wide ? UINT16_MAX : NO_SLOT)) continue;
    for (int64_t e = around_starts[row]; e < around_starts[row + 1]; e++) {
      const int32_t *cell = dofs + around[e] * k;
      int64_t i = 0;
      while (cell[i] != row) i++;
      for (int64_t j = 0, at = (around[e] * k + i) * k; j < k; j++) {
        if (cell[j] < 0 || cell[j] >= rows) continue;
        if (wide) ((uint16_t *)slots)[at + j] = (uint16_t)place[cell[j]];
        else ((uint8_t *)slots)[at + j] = (uint8_t)place[cell[j]];
      }
    }
  }
}

/* Sorts each short row of a CSR matrix by column. */
void sort_rows(int64_t rows, const int64_t *starts, int32_t *columns, double *values) {
  for (int64_t row = 0; row < rows; row++)
    for (int64_t e = starts[row] + 1; e < starts[row + 1]; e++) {
      const int32_t column = columns[e];
      const double value = values[e];
      int64_t at = e;
      for (; at > starts[row] && columns[at - 1] > column; at--)
        columns[at] = columns[at - 1], values[at] = values[at - 1];
      columns[at] = column, values[at] = value;
    }
}
