/* t^e without branches or tables, so that it vectorises: libm's pow dominated the profile. */
#include "kernels.h"

/* Adding this rounds a double to an integer, which then sits in the low bits. */
static const double ROUNDER = 0x1.8p52;

INLINE double binary_log(double t) {
  /* t = 2^k m with m in [sqrt(1/2), sqrt(2)), and log m = 2 atanh z. */
  const uint64_t biased = (bits_of(t) + (bits_of(1.0) - bits_of(0x1.6a09e667f3bcdp-1))) >> 52;
  const double k = from_bits(bits_of(0x1p52) | biased) - (0x1p52 + 1023);
  const double m = from_bits(bits_of(t) - ((biased - 1023) << 52));
  const double z = (m - 1) / (m + 1), q = z * z, q2 = q * q, q4 = q2 * q2;
  const double series = (1 + q * (1. / 3)) + q2 * (1. / 5 + q * (1. / 7)) +
                        q4 * ((1. / 9 + q * (1. / 11)) + q2 * (1. / 13 + q * (1. / 15)) +
                              q4 * (1. / 17 + q * (1. / 19)));
  return k + z * series * (2 / 0.693147180559945309417);
}

INLINE double two_to(double whole) { return from_bits((bits_of(whole + ROUNDER) + 1023) << 52); }

INLINE double binary_exp(double y) {
  y = y > 1100 ? 1100 : y;
  y = y < -1100 ? -1100 : y;
  const double whole = (y + ROUNDER) - ROUNDER, half = (whole / 2 + ROUNDER) - ROUNDER;
  const double r = (y - whole) * 0.693147180559945309417, r2 = r * r, r4 = r2 * r2;
  const double tail =
      (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120)) +
      r4 * ((1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880)) +
            r4 * ((1. / 3628800 + r * (1. / 39916800)) + r2 * (1. / 479001600)));
  /* Two factors, so that overflow and underflow happen as they do in pow. */
  return (1 + (r + r2 * tail)) * two_to(half) * two_to(whole - half);
}

/* out = t^exponent for t >= 0. Values below the smallest normal number count as zero. */
KERNEL void power(int64_t n, const double *restrict t, double exponent, double *restrict out) {
  const double at_zero = pow(0, exponent), at_infinity = pow(INFINITY, exponent);
  for (int64_t i = 0; i < n; i++) {
    double value = binary_exp(exponent * binary_log(t[i]));
    value = t[i] < 0x1p-1022 ? at_zero : value;
    value = t[i] == INFINITY ? at_infinity : value;
    out[i] = t[i] != t[i] ? t[i] : value;
  }
}
