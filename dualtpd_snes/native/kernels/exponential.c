/* The inverse of Phi(t) = (a0 + a1 exp(-a2 t)) t, which in NumPy took a quarter of the solve. */
#include "kernels.h"

/* Newton's method inside a shrinking bracket: Phi' may all but vanish at the inflection. */
static double root(double s, double a0, double a1, double a2, double guess) {
  double low = s / (a1 > 0 ? a0 + a1 : a0), high = s / (a1 > 0 ? a0 : a0 + a1);
  double t = guess > low ? (guess < high ? guess : high) : low;
  for (int step = 0; step < 200; step++) {
    const double z = a2 * t, decay = a1 * exp(-z), excess = (a0 + decay) * t - s;
    const double move = excess / (a0 + (1 - z) * decay), next = t - move;
    /* So small a move leaves a residual of about Phi'' move^2 / 2. */
    if (fabs(move) < 1e-6 * t && fabs(a2 * (2 + z) * decay) * move * move <= 2e-16 * s) return next;
    if (excess < 0) low = t;
    else high = t;
    if (high - low <= 4e-16 * high) break;
    /* Newton can cycle round the inflection, so late steps alternate with bisection. */
    t = next > low && next < high && (step < 6 || step % 2) ? next : low + (high - low) / 2;
  }
  return t;
}

/* `table` holds the inverse at 0, `spacing`, 2 `spacing` and so on, to start from. */
void exponential_inverse(int64_t n, const double *s, double a0, double a1, double a2,
                         int64_t entries, const double *table, double spacing, double *t) {
  for (int64_t i = 0; i < n; i++) {
    t[i] = s[i];
    if (!(s[i] > 0 && s[i] < INFINITY)) continue;
    const double place = s[i] / spacing;
    double guess = s[i] / a0;
    if (place < entries - 1) {
      const int64_t below = (int64_t)place;
      guess = table[below] + (place - below) * (table[below + 1] - table[below]);
    }
    t[i] = root(s[i], a0, a1, a2, guess);
  }
}
