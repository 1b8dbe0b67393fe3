/* D as reference tables, shared by all cells of a kind, and each cell's map. */
#include "kernels.h"

typedef double Four __attribute__((vector_size(32), aligned(8)));

/* `tables` is (kinds, q, d, k), with k padded by zeros to a multiple of 4. A straight cell has one
   d x d map, and a curved one has a map for each of its q points. */
#define CELLS                                                                            \
  int64_t k, int64_t q, int64_t n, const int32_t *restrict dofs,                         \
      const uint8_t *restrict kinds, const double *restrict tables,                      \
      const int64_t *restrict map_starts, const double *restrict maps
#define PASS_CELLS k, q, n, dofs, kinds, tables, map_starts, maps
#define UP_TO_3D(body, ...)                 \
  if (d == 2) body(2, __VA_ARGS__);         \
  else if (d == 3) body(3, __VA_ARGS__);    \
  else body(1, __VA_ARGS__);

#define FOURS ((k + 3) / 4)
#define TABLE(c, p) ((const Four *)tables + (kinds[c] * q + (p)) * d * FOURS)
#define MAP(c, p) (maps + (map_starts[c] + (map_starts[c + 1] - map_starts[c] > 1) * (p)) * d * d)

enum { NO_SLOT = 65535 };

INLINE void apply_in(int d, CELLS, const double *restrict u, double *restrict out) {
  Four x[FOURS];
  x[FOURS - 1] = (Four){0};
  for (int64_t c = 0; c < n; c++) {
    for (int64_t j = 0; j < k; j++) x[j / 4][j % 4] = u[dofs[c * k + j]];
    for (int64_t p = 0; p < q; p++) {
      const Four *table = TABLE(c, p);
      Four sums[3] = {{0}};
      double reference[3];
      for (int64_t j = 0; j < FOURS; j++) EACH(i, 0, d) sums[i] += table[i * FOURS + j] * x[j];
      EACH(i, 0, d) reference[i] = (sums[i][0] + sums[i][1]) + (sums[i][2] + sums[i][3]);
      EACH(i, 0, d) out[(c * q + p) * d + i] = dot(d, MAP(c, p) + i * d, reference);
    }
  }
}

KERNEL void mapped_apply(int64_t d, CELLS, const double *u, double *out) {
  UP_TO_3D(apply_in, PASS_CELLS, u, out)
}

INLINE void transpose_in(int d, int absolute, CELLS, const double *restrict w,
                         const double *restrict v, double *restrict out) {
  Four sums[FOURS];
  for (int64_t c = 0; c < n; c++) {
    memset(sums, 0, sizeof sums);
    for (int64_t p = 0; p < q; p++) {
      const Four *table = TABLE(c, p);
      const double *map = MAP(c, p), *value = v + (c * q + p) * d;
      double reference[3] = {0};
      EACH(i, 0, d)
        EACH(j, 0, d) {
          const double term = w[c * q + p] * map[j * d + i] * value[j];
          reference[i] += absolute ? fabs(term) : term;
        }
      for (int64_t j = 0; j < FOURS; j++) EACH(i, 0, d) sums[j] += table[i * FOURS + j] * reference[i];
    }
    for (int64_t j = 0; j < k; j++) out[dofs[c * k + j]] += sums[j / 4][j % 4];
  }
}

/* out += D^T w v. */
KERNEL void mapped_transpose(int64_t d, CELLS, const double *w, const double *v, double *out) {
  UP_TO_3D(transpose_in, 0, PASS_CELLS, w, v, out)
}

/* The sizes of those terms, given the sizes of the tables' entries. */
KERNEL void mapped_absolute_transpose(int64_t d, CELLS, const double *w, const double *v,
                                      double *out) {
  UP_TO_3D(transpose_in, 1, PASS_CELLS, w, v, out)
}

/* The lower triangle of a cell's D^T w K D, in rows of FOURS. */
INLINE void cell_matrix(int d, CELLS, int64_t c, const double *restrict w,
                        const double *restrict blocks, Four *restrict matrix) {
  Four fluxes[q * d * FOURS];
  for (int64_t p = 0; p < q; p++) {
    const Four *table = TABLE(c, p);
    const double *map = MAP(c, p);
    double columns[3][3], flux[3], pulled[3];
    EACH(i, 0, d) EACH(j, 0, d) columns[i][j] = map[j * d + i];
    EACH(i, 0, d) {
      block_times(d, blocks + (c * q + p) * packed_size(d), columns[i], flux);
      EACH(j, 0, d) pulled[j] = w[c * q + p] * dot(d, flux, columns[j]);
      for (int64_t b = 0; b < FOURS; b++) {
        Four sum = {0};
        EACH(j, 0, d) sum += pulled[j] * table[j * FOURS + b];
        fluxes[(p * d + i) * FOURS + b] = sum;
      }
    }
  }
  const double *table = (const double *)TABLE(c, 0);
  for (int64_t a = 0; a < FOURS; a++)
    for (int64_t b = 0; b <= a; b++) {
      Four sums[4] = {{0}};
      for (int64_t r = 0; r < q * d; r++)
        EACH(i, 0, 4) sums[i] += table[4 * (r * FOURS + a) + i] * fluxes[r * FOURS + b];
      EACH(i, 0, 4) matrix[(4 * a + i) * FOURS + b] = sums[i];
    }
}

INLINE double entry(int64_t k, const Four *matrix, int64_t i, int64_t j) {
  return ((const double *)matrix)[i < j ? 4 * j * FOURS + i : 4 * i * FOURS + j];
}

INLINE void assemble_in(int d, CELLS, const double *restrict w, const double *restrict blocks,
                        const uint16_t *restrict slots, const int64_t *restrict starts,
                        double diagonal_factor, double *restrict values) {
  Four matrix[4 * FOURS * FOURS];
  for (int64_t c = 0; c < n; c++) {
    cell_matrix(d, PASS_CELLS, c, w, blocks, matrix);
    for (int64_t i = 0; i < k; i++) {
      const uint16_t *slot = slots + (c * k + i) * k;
      if (slot[i] == NO_SLOT) continue;
      double *row = values + starts[dofs[c * k + i]];
      for (int64_t j = 0; j < k; j++)
        if (slot[j] != NO_SLOT) row[slot[j]] += entry(k, matrix, i, j) * (i == j ? diagonal_factor : 1);
    }
  }
}

/* Adds D^T w K D to the values of a CSR matrix whose rows begin at `starts`. */
KERNEL void mapped_assemble(int64_t d, CELLS, const double *w, const double *blocks,
                            const uint16_t *slots, const int64_t *starts, double diagonal_factor,
                            double *values) {
  UP_TO_3D(assemble_in, PASS_CELLS, w, blocks, slots, starts, diagonal_factor, values)
}

INLINE void matrices_in(int d, CELLS, const double *restrict w, const double *restrict blocks,
                        int64_t count, const int64_t *restrict chosen, double *restrict out) {
  Four matrix[4 * FOURS * FOURS];
  for (int64_t c = 0; c < count; c++) {
    cell_matrix(d, PASS_CELLS, chosen[c], w, blocks, matrix);
    for (int64_t i = 0; i < k; i++)
      for (int64_t j = 0; j < k; j++) out[(c * k + i) * k + j] = entry(k, matrix, i, j);
  }
}

/* The chosen cells' own parts of D^T w K D, (count, k, k). */
KERNEL void mapped_matrices(int64_t d, CELLS, const double *w, const double *blocks, int64_t count,
                            const int64_t *chosen, double *out) {
  UP_TO_3D(matrices_in, PASS_CELLS, w, blocks, count, chosen, out)
}

INLINE void transform_in(int d, int64_t n, int64_t q, const double *restrict matrices,
                         const double *restrict v, double *restrict out) {
  for (int64_t c = 0; c < n; c++)
    for (int64_t p = c * q; p < (c + 1) * q; p++)
      EACH(i, 0, d) out[p * d + i] = dot(d, matrices + (c * d + i) * d, v + p * d);
}

/* Multiplies each run of q vectors by its matrix. */
KERNEL void transform(int64_t d, int64_t n, int64_t q, const double *matrices, const double *v,
                      double *out) {
  UP_TO_3D(transform_in, n, q, matrices, v, out)
}
