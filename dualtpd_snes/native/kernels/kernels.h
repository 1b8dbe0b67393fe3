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

/* The most components of a point. Arrays of variable length would stop vectorisation. */
enum { MOST = 32, MOST_PACKED = MOST * (MOST + 1) / 2 };

/* A short loop. It must be unrolled early, or the loop over points round it stays scalar. */
#define EACH(i, start, stop) _Pragma("GCC unroll 6") for (int i = start; i < stop; i++)

INLINE uint64_t bits_of(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

INLINE double from_bits(uint64_t bits) {
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* `condition ? a : b` in a form that the compiler cannot turn back into a branch. */
INLINE double pick(int64_t condition, double a, double b) {
  const uint64_t mask = -(uint64_t)condition;
  return from_bits((bits_of(a) & mask) | (bits_of(b) & ~mask));
}

/* A symmetric d x d block is stored as its upper triangle, row by row. */
INLINE int packed_size(int d) { return d * (d + 1) / 2; }

INLINE int packed(int d, int i, int j) {
  return i <= j ? i * d - i * (i - 1) / 2 + j - i : j * d - j * (j - 1) / 2 + i - j;
}

INLINE double dot(int d, const double *a, const double *b) {
  double sum = 0;
  EACH(i, 0, d) sum += a[i] * b[i];
  return sum;
}

INLINE void block_times(int d, const double *block, const double *v, double *out) {
  EACH(i, 0, d) {
    double sum = 0;
    EACH(j, 0, d) sum += block[packed(d, i, j)] * v[j];
    out[i] = sum;
  }
}
