/* What the kernels share. They see plain arrays only, so one build serves every PETSc. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

/* A second copy for AVX2 and FMA, picked when the library is loaded: the build stays portable. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v3", "default"), optimize("fp-contract=fast")))
#else
#define KERNEL
#endif

/* Calls `body` with a constant dimension, so that the compiler unrolls its short loops. */
#define FOR_DIMENSION(d, body, ...)        \
  switch (d) {                             \
  case 1: body(1, __VA_ARGS__); break;     \
  case 2: body(2, __VA_ARGS__); break;     \
  case 3: body(3, __VA_ARGS__); break;     \
  default: body((int)(d), __VA_ARGS__);    \
  }

/* A symmetric d x d block is stored as its upper triangle, row by row. */
INLINE int packed_size(int d) { return d * (d + 1) / 2; }

INLINE int packed(int d, int i, int j) {
  return i <= j ? i * d - i * (i - 1) / 2 + j - i : j * d - j * (j - 1) / 2 + i - j;
}

INLINE double dot(int d, const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < d; i++) sum += a[i] * b[i];
  return sum;
}

INLINE void block_times(int d, const double *block, const double *v, double *out) {
  for (int i = 0; i < d; i++) {
    double sum = 0;
    for (int j = 0; j < d; j++) sum += block[packed(d, i, j)] * v[j];
    out[i] = sum;
  }
}
