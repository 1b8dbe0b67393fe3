/* D as reference tables, shared by all cells of a kind, and each cell's map. */
#include "kernels.h"

typedef double Four __attribute__((vector_size(32), aligned(8)));

/* `tables` is (kinds, q, r, k), with k padded by zeros to a multiple of 4. A straight cell has one
   d x r map, and a curved one has a map for each of its q points. */
#define CELLS                                                                            \
  int64_t k, int64_t q, int64_t n, const int32_t *restrict dofs,                         \
      const int32_t *restrict kinds, const double *restrict tables,                      \
      const int64_t *restrict map_starts, const double *restrict maps
#define PASS_CELLS k, q, n, dofs, kinds, tables, map_starts, maps
#define FOR_SIZES(body, ...)                            \
  if (d == 2 && r == 2) body(2, 2, __VA_ARGS__);        \
  else if (d == 3 && r == 3) body(3, 3, __VA_ARGS__);   \
  else if (d == 2 && r == 3) body(2, 3, __VA_ARGS__);   \
  else if (d == 3 && r == 4) body(3, 4, __VA_ARGS__);   \
  else if (d == 1 && r == 1) body(1, 1, __VA_ARGS__);   \
  else body((int)d, (int)r, __VA_ARGS__);

#define FOURS ((k + 3) / 4)
#define TABLE(c, p) ((const Four *)tables + (kinds[c] * q + (p)) * r * FOURS)
#define MAP(c, p) (maps + (map_starts[c] + (map_starts[c + 1] - map_starts[c] > 1) * (p)) * d * r)

enum { NO_SLOT = 65535 };

INLINE void apply_in(int d, int r, CELLS, const double *restrict u, double *restrict out) {
  Four x[FOURS];
  x[FOURS - 1] = (Four){0};
  for (int64_t c = 0; c < n; c++) {
    for (int64_t j = 0; j < k; j++) x[j / 4][j % 4] = u[dofs[c * k + j]];
    for (int64_t p = 0; p < q; p++) {
      const Four *table = TABLE(c, p);
      double reference[MOST];
      EACH(i, 0, r) {
        Four sum = {0};
        for (int64_t j = 0; j < FOURS; j++) sum += table[i * FOURS + j] * x[j];
        reference[i] = (sum[0] + sum[1]) + (sum[2] + sum[3]);
      }
      EACH(i, 0, d) out[(c * q + p) * d + i] = dot(r, MAP(c, p) + i * r, reference);
    }
  }
}

KERNEL void mapped_apply(int64_t d, int64_t r, CELLS, const double *u, double *out) {
  FOR_SIZES(apply_in, PASS_CELLS, u, out)
}

INLINE void transpose_in(int d, int r, int absolute, CELLS, const double *restrict w,
                         const double *restrict v, double *restrict out) {
  Four sums[FOURS];
  for (int64_t c = 0; c < n; c++) {
    memset(sums, 0, sizeof sums);
    for (int64_t p = 0; p < q; p++) {
      const Four *table = TABLE(c, p);
      const double *map = MAP(c, p), *value = v + (c * q + p) * d;
      double reference[MOST];
      EACH(i, 0, r) {
        reference[i] = 0;
        EACH(j, 0, d) {
          const double term = w[c * q + p] * map[j * r + i] * value[j];
          reference[i] += absolute ? fabs(term) : term;
        }
      }
      for (int64_t j = 0; j < FOURS; j++) EACH(i, 0, r) sums[j] += table[i * FOURS + j] * reference[i];
    }
    for (int64_t j = 0; j < k; j++) out[dofs[c * k + j]] += sums[j / 4][j % 4];
  }
}

/* out += D^T w v. */
KERNEL void mapped_transpose(int64_t d, int64_t r, CELLS, const double *w, const double *v,
                             double *out) {
  FOR_SIZES(transpose_in, 0, PASS_CELLS, w, v, out)
}

/* The sizes of those terms, given the sizes of the tables' entries. */
KERNEL void mapped_absolute_transpose(int64_t d, int64_t r, CELLS, const double *w,
                                      const double *v, double *out) {
  FOR_SIZES(transpose_in, 1, PASS_CELLS, w, v, out)
}

/* Storage for a cell's matrix and its fluxes. At a high order they would overflow the stack. */
#define CELL_WORK (Four *)malloc((4 * FOURS + q * r) * FOURS * sizeof(Four))

/* The lower triangle of a cell's D^T w K D, in rows of FOURS. */
INLINE void cell_matrix(int d, int r, CELLS, int64_t c, const double *restrict w,
                        const double *restrict blocks, Four *restrict matrix,
                        Four *restrict fluxes) {
  for (int64_t p = 0; p < q; p++) {
    const Four *table = TABLE(c, p);
    const double *map = MAP(c, p);
    double columns[MOST * MOST], flux[MOST], pulled[MOST];
    EACH(i, 0, r) EACH(j, 0, d) columns[i * d + j] = map[j * r + i];
    EACH(i, 0, r) {
      block_times(d, blocks + (c * q + p) * packed_size(d), columns + i * d, flux);
      EACH(j, 0, r) pulled[j] = w[c * q + p] * dot(d, flux, columns + j * d);
      for (int64_t b = 0; b < FOURS; b++) {
        Four sum = {0};
        EACH(j, 0, r) sum += pulled[j] * table[j * FOURS + b];
        fluxes[(p * r + i) * FOURS + b] = sum;
      }
    }
  }
  const double *table = (const double *)TABLE(c, 0);
  for (int64_t a = 0; a < FOURS; a++)
    for (int64_t b = 0; b <= a; b++) {
      Four sums[4] = {{0}};
      for (int64_t row = 0; row < q * r; row++)
        EACH(i, 0, 4) sums[i] += table[4 * (row * FOURS + a) + i] * fluxes[row * FOURS + b];
      EACH(i, 0, 4) matrix[(4 * a + i) * FOURS + b] = sums[i];
    }
}

INLINE double entry(int64_t k, const Four *matrix, int64_t i, int64_t j) {
  return ((const double *)matrix)[i < j ? 4 * j * FOURS + i : 4 * i * FOURS + j];
}

INLINE void assemble_in(int d, int r, CELLS, const double *restrict w, const double *restrict blocks,
                        const uint16_t *restrict slots, const int64_t *restrict starts,
                        double diagonal_factor, double *restrict values) {
  Four *matrix = CELL_WORK;
  for (int64_t c = 0; c < n; c++) {
    cell_matrix(d, r, PASS_CELLS, c, w, blocks, matrix, matrix + 4 * FOURS * FOURS);
    for (int64_t i = 0; i < k; i++) {
      const uint16_t *slot = slots + (c * k + i) * k;
      if (slot[i] == NO_SLOT) continue;
      double *row = values + starts[dofs[c * k + i]];
      for (int64_t j = 0; j < k; j++)
        if (slot[j] != NO_SLOT) row[slot[j]] += entry(k, matrix, i, j) * (i == j ? diagonal_factor : 1);
    }
  }
  free(matrix);
}

/* Adds D^T w K D to the values of a CSR matrix whose rows begin at `starts`. */
KERNEL void mapped_assemble(int64_t d, int64_t r, CELLS, const double *w, const double *blocks,
                            const uint16_t *slots, const int64_t *starts, double diagonal_factor,
                            double *values) {
  FOR_SIZES(assemble_in, PASS_CELLS, w, blocks, slots, starts, diagonal_factor, values)
}

INLINE void matrices_in(int d, int r, CELLS, const double *restrict w, const double *restrict blocks,
                        int64_t count, const int64_t *restrict chosen, double *restrict out) {
  Four *matrix = CELL_WORK;
  for (int64_t c = 0; c < count; c++) {
    cell_matrix(d, r, PASS_CELLS, chosen[c], w, blocks, matrix, matrix + 4 * FOURS * FOURS);
    for (int64_t i = 0; i < k; i++)
      for (int64_t j = 0; j < k; j++) out[(c * k + i) * k + j] = entry(k, matrix, i, j);
  }
  free(matrix);
}

/* The chosen cells' own parts of D^T w K D, (count, k, k). */
KERNEL void mapped_matrices(int64_t d, int64_t r, CELLS, const double *w, const double *blocks,
                            int64_t count, const int64_t *chosen, double *out) {
  FOR_SIZES(matrices_in, PASS_CELLS, w, blocks, count, chosen, out)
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
  FOR_DIMENSION(d, transform_in, n, q, matrices, v, out)
}
