/* Gauss-Seidel sweeps for a symmetric matrix, from its strictly lower triangle alone. Each row
   also serves as a column, so a sweep reads half of what a product does. */
#include "kernels.h"

#define TRIANGLE \
  int64_t n, const int32_t *restrict starts, const int32_t *restrict columns, const double *restrict values
#define ENTRIES(e, row) for (int32_t e = starts[row]; e < starts[(row) + 1]; e++)

/* Of a matrix in CSR with sorted rows. Zeros are left out. The copy needs `capacity` + 1 entries;
   returns 1 if that is too few. */
int64_t copy_lower(TRIANGLE, int64_t capacity, int32_t *restrict out_starts,
                   int32_t *restrict out_columns, double *restrict out_values,
                   double *restrict diagonal) {
  int32_t at = out_starts[0] = 0;
  for (int32_t i = 0; i < n; out_starts[++i] = at) {
    int32_t e = starts[i];
    for (; e < starts[i + 1] && columns[e] < i; e++) {
      out_columns[at] = columns[e], out_values[at] = values[e];
      if ((at += values[e] != 0) > capacity) return 1;
    }
    diagonal[i] = e < starts[i + 1] && columns[e] == i ? values[e] : 0;
  }
  return 0;
}

/* x = (D + L)^-1 b, and upper = -L^T x. */
KERNEL void sweep_forward(TRIANGLE, const double *restrict inverse, const double *restrict b,
                          double *restrict x, double *restrict upper) {
  for (int64_t i = 0; i < n; i++) {
    double sum = b[i];
    ENTRIES(e, i) sum -= values[e] * x[columns[e]];
    x[i] = sum *= inverse[i], upper[i] = 0;
    ENTRIES(e, i) upper[columns[e]] -= values[e] * sum;
  }
}

/* x = (D + L^T)^-1 (rest - L x), which overwrites rest. */
KERNEL void sweep_backward(TRIANGLE, const double *restrict inverse, double *restrict rest,
                           double *restrict x) {
  for (int64_t i = n - 1; i >= 0; i--) {
    double sum = 0;
    ENTRIES(e, i) sum += values[e] * x[columns[e]];
    x[i] = sum = (rest[i] - sum) * inverse[i];
    ENTRIES(e, i) rest[columns[e]] -= values[e] * sum;
  }
}

/* PCMG's residual routine on a level whose forward sweep has already written the residual. */
int keep_residual(void *matrix, void *right, void *x, void *residual) {
  (void)matrix, (void)right, (void)x, (void)residual;
  return 0;
}
