/* Newton's method for grad F(h) = s at each point, and the blocks of a density. Python calls the
   density between the kernels, for all unfinished points at once. */
#include "kernels.h"

INLINE double at_least(double a, double b) { return a > b ? a : b; }

INLINE double at_most(double a, double b) { return a < b ? a : b; }

/* L diag(pivots) L^T of the symmetric part of a dense block, with the pivots raised to `least`.
   Entry (k, i) of the packed `factors` is L_ik, or for i = k the pivot. */
INLINE void factorise(int d, const double *dense, double least, double *factors) {
  EACH(i, 0, d)
    EACH(j, i, d) factors[packed(d, i, j)] = dense[i * d + j] / 2 + dense[j * d + i] / 2;
  EACH(k, 0, d) {
    const double pivot = at_least(factors[packed(d, k, k)], at_least(1e-14 * dense[k * d + k], least));
    factors[packed(d, k, k)] = pivot;
    EACH(i, k + 1, d) {
      /* An entry that is too large for its diagonals would make the later pivots negative. */
      const double entry = factors[packed(d, k, i)], other = at_least(factors[packed(d, i, i)], 0);
      const double ratio = entry / pivot;
      factors[packed(d, k, i)] = ratio * entry > other ? copysign(sqrt(other / pivot), entry) : ratio;
    }
    EACH(i, k + 1, d)
      EACH(j, i, d)
        factors[packed(d, i, j)] -= factors[packed(d, k, i)] * pivot * factors[packed(d, k, j)];
  }
}

/* out = -block^-1 r, with pivots that keep it within about `reach`. */
INLINE void newton_step(int d, const double *dense, const double *r, double reach, double *out) {
  double factors[MOST_PACKED];
  factorise(d, dense, sqrt(dot(d, r, r)) / reach + 1e-300, factors);
  EACH(i, 0, d) out[i] = -r[i];
  EACH(k, 0, d)
    EACH(i, k + 1, d) out[i] -= factors[packed(d, k, i)] * out[k];
  EACH(k, 0, d) out[k] /= factors[packed(d, k, k)];
  EACH(back, 0, d)
    EACH(i, d - back, d) out[d - 1 - back] -= factors[packed(d, d - 1 - back, i)] * out[i];
}

INLINE void newton_steps_in(int d, int64_t n, const int64_t *points, const double *dense,
                            const double *excess, double reach, double *steps) {
  for (int64_t k = 0; k < n; k++)
    newton_step(d, dense + k * d * d, excess + points[k] * d, reach, steps + k * d);
}

/* `dense` and `steps` have a row for each of the `points`, and `excess` one for every point. */
KERNEL void newton_steps(int64_t n, int64_t d, const int64_t *points, const double *dense,
                         const double *excess, double reach, double *steps) {
  FOR_DIMENSION(d, newton_steps_in, n, points, dense, excess, reach, steps)
}

/* One point's line search. It solves rise(t) = 1 - slope(t) / slope(0) = 1. */
typedef struct {
  double initial, length;      /* slope(0), and the best t so far */
  double t, low, high, most;   /* the next trial, a bracket, and a limit */
  double t_before, rise_before;
} Search;

INLINE void begin_in(int d, int64_t n, const int64_t *points, const double *h, const double *excess,
                     const double *steps, const double *room, Search *searches, int64_t *open,
                     double *places, int64_t *count) {
  for (int64_t k = 0; k < n; k++) {
    const double *step = steps + k * d, initial = dot(d, excess + points[k] * d, step);
    const double most = at_most(room[k] / sqrt(dot(d, step, step)), 1e300);
    searches[k] = (Search){initial, 0, at_most(most, 1), 0, INFINITY, most, 0, 0};
    if (!(initial < 0)) continue;
    EACH(i, 0, d) places[*count * d + i] = h[points[k] * d + i] + searches[k].t * step[i];
    open[(*count)++] = k;
  }
}

/* Starts a search from `h` along each step that descends, over at most the distance `room`. Lists
   those in `open`, with the `places` at which they need the gradient, and returns their number. */
KERNEL int64_t begin_searches(int64_t n, int64_t d, const int64_t *points, const double *h,
                              const double *excess, const double *steps, const double *room,
                              Search *searches, int64_t *open, double *places) {
  int64_t count = 0;
  FOR_DIMENSION(d, begin_in, n, points, h, excess, steps, room, searches, open, places, &count)
  return count;
}

/* The next t: by a secant in log-log scale, which is exact for powers, or else by bisection. */
INLINE double next_trial(const Search *s, double rise, int64_t trial, double stride) {
  double guess = s->t / rise;
  if (s->rise_before > 0 && rise > 0) {
    const double order = log(rise / s->rise_before) / log(s->t / s->t_before);
    if (order > 0 && order < INFINITY) guess = s->t * pow(rise, -1 / order);
  }
  const int is_near = guess < s->t * stride * stride && guess > s->t / stride / stride;
  if (guess > s->low && guess < s->high && is_near && trial % 3 < 2) return guess;
  if (s->low > 0 && s->high < INFINITY) return sqrt(s->low) * sqrt(s->high);
  return rise < 1 ? s->t * stride : s->t / stride;
}

INLINE void continue_in(int d, int64_t n, const int64_t *points, const double *s, const double *h,
                        double *excess, const double *steps, const double *found, int64_t trial,
                        double fall, double width, Search *searches, int64_t *open, double *places,
                        int64_t *count) {
  const double stride = exp(at_most(ldexp(2, (int)trial), 128));
  for (int64_t row = 0; row < n; row++) {
    const int64_t k = open[row], p = points[k];
    Search *own = searches + k;
    double r[MOST];
    EACH(i, 0, d) r[i] = found[row * d + i] - s[p * d + i];
    const double slope = dot(d, r, steps + k * d);
    const double rise = isfinite(slope) ? 1 - slope / own->initial : INFINITY;
    const int is_met = fabs(rise - 1) <= fall || (rise < 1 && own->t >= own->most);
    if (is_met || rise < 1) {
      own->length = own->t;
      EACH(i, 0, d) excess[p * d + i] = r[i];
    }
    *(rise < 1 ? &own->low : &own->high) = own->t;
    if (is_met || own->high < (1 + width) * own->low) continue;
    const double t = at_most(next_trial(own, rise, trial, stride), own->most);
    if (!(t > 1e-300)) continue;
    own->t_before = own->t, own->rise_before = rise, own->t = t;
    EACH(i, 0, d) places[*count * d + i] = h[p * d + i] + t * steps[k * d + i];
    open[(*count)++] = k;
  }
}

/* Takes the gradients `found` at the places, and keeps `excess = grad F - s` at each best length.
   A search ends when its slope has fallen to the fraction `fall`, or its bracket has that relative
   `width`. Otherwise as `begin_searches`. */
KERNEL int64_t continue_searches(int64_t n, int64_t d, const int64_t *points, const double *s,
                                 const double *h, double *excess, const double *steps,
                                 const double *found, int64_t trial, double fall, double width,
                                 Search *searches, int64_t *open, double *places) {
  int64_t count = 0;
  FOR_DIMENSION(d, continue_in, n, points, s, h, excess, steps, found, trial, fall, width, searches,
                open, places, &count)
  return count;
}

INLINE void end_in(int d, int64_t n, const int64_t *points, const double *steps,
                   const Search *searches, double *h) {
  for (int64_t k = 0; k < n; k++)
    if (searches[k].length > 0)
      EACH(i, 0, d) h[points[k] * d + i] = h[points[k] * d + i] + searches[k].length * steps[k * d + i];
}

/* Moves `h` by each best length, with the same rounding as the place that was tried. */
KERNEL void end_searches(int64_t n, int64_t d, const int64_t *points, const double *steps,
                         const Search *searches, double *h) {
  FOR_DIMENSION(d, end_in, n, points, steps, searches, h)
}

INLINE void progress_in(int d, int64_t n, const int64_t *points, const double *dense,
                        const double *g, const double *y, const double *h, const double *excess,
                        double reach, double *gaps, double *left) {
  for (int64_t k = 0; k < n; k++) {
    const int64_t p = points[k];
    double step[MOST], gap = 0;
    newton_step(d, dense + k * d * d, excess + p * d, reach, step);
    EACH(i, 0, d) gap += (g[p * d + i] - h[p * d + i]) * (y[p * d + i] + excess[p * d + i]) / 2;
    gaps[k] = fabs(gap), left[k] = -dot(d, step, excess + p * d) / 2;
  }
}

/* How far F(.) - s.(.) falls from g to h, by the trapezoidal rule, and how much further a Newton
   step would take it. `y` and `excess` are its gradients at g and h. */
KERNEL void newton_progress(int64_t n, int64_t d, const int64_t *points, const double *dense,
                            const double *g, const double *y, const double *h, const double *excess,
                            double reach, double *gaps, double *left) {
  FOR_DIMENSION(d, progress_in, n, points, dense, g, y, h, excess, reach, gaps, left)
}

INLINE void doubtful_in(int d, int64_t n, const double *dense, int64_t *points, int64_t *count) {
  for (int64_t p = 0; p < n; p++) {
    const double *own = dense + p * d * d;
    double factors[MOST_PACKED];
    factorise(d, own, 1e-300, factors);
    int is_sound = 1;
    EACH(i, 0, d * d) is_sound &= isfinite(own[i]) != 0;
    EACH(k, 0, d) is_sound &= factors[packed(d, k, k)] >= 1e-4 * fabs(own[k * d + k]) && own[k * d + k] >= 0;
    if (!is_sound) points[(*count)++] = p;
  }
}

/* Lists the blocks that are not finite, or whose pivots cancel, and returns their number. */
KERNEL int64_t doubtful_blocks(int64_t n, int64_t d, const double *dense, int64_t *points) {
  int64_t count = 0;
  FOR_DIMENSION(d, doubtful_in, n, dense, points, &count)
  return count;
}

INLINE void compare_in(int d, int64_t n, const double *dense, const double *g, const double *flux,
                       const double *xs, const double *ys, double *to_tangent, double *to_modulus) {
  for (int64_t p = 0; p < n; p++) {
    const double *x = xs + p * d, xy = dot(d, x, ys + p * d), along = dot(d, x, flux + p * d);
    double xhx = 0;
    EACH(i, 0, d) xhx += x[i] * dot(d, dense + (p * d + i) * d, x);
    to_tangent[p] = xy / xhx, to_modulus[p] = xy / along * (dot(d, g + p * d, flux + p * d) / along);
  }
}

/* The slope of the secant (x, y), over that of the tangent `dense`, and over that of the secant
   modulus flux flux^T / flux.g. */
KERNEL void compare_secants(int64_t n, int64_t d, const double *dense, const double *g,
                            const double *flux, const double *x, const double *y, double *to_tangent,
                            double *to_modulus) {
  FOR_DIMENSION(d, compare_in, n, dense, g, flux, x, y, to_tangent, to_modulus)
}

INLINE void density_blocks_in(int d, int64_t n, const double *dense, const double *xs,
                              const double *ys, const double *shortest, double least, double *blocks) {
  for (int64_t p = 0; p < n; p++) {
    const double *x = xs + p * d, *y = ys + p * d;
    double own[MOST * MOST], factors[MOST_PACKED], block[MOST_PACKED], kx[MOST];
    EACH(i, 0, d * d) {
      const double entry = dense[p * d * d + i];
      own[i] = isfinite(entry) ? entry : entry < 0 ? 0 : (entry > 0 ? 1e21 : 1e9) * least;
    }
    factorise(d, own, least, factors);
    EACH(i, 0, d)
      EACH(j, i, d) {
        double sum = factors[packed(d, i, i)] * (i == j ? 1 : factors[packed(d, i, j)]);
        EACH(k, 0, i) sum += factors[packed(d, k, i)] * factors[packed(d, k, k)] * factors[packed(d, k, j)];
        block[packed(d, i, j)] = sum;
      }
    block_times(d, block, x, kx);
    const double xy = dot(d, x, y), xkx = dot(d, x, kx);
    const int fits = dot(d, x, x) > shortest[p] * shortest[p] && xy > 1e-3 * xkx && xy < 1e3 * xkx &&
                     xkx > 1e-290;
    EACH(i, 0, d)
      EACH(j, i, d) {
        const double change = fits ? y[i] / xy * y[j] - (1 - 1e-10) * (kx[i] / xkx) * kx[j] : 0;
        /* Positive pivots still allow a far smaller eigenvalue. */
        blocks[p * packed_size(d) + packed(d, i, j)] = block[packed(d, i, j)] + change + (i == j) * least;
      }
  }
}

/* Makes dense blocks positive definite and packs them. Where |x| exceeds `shortest`, a rank-two
   update gives K x = y. */
KERNEL void density_blocks(int64_t n, int64_t d, const double *dense, const double *x, const double *y,
                           const double *shortest, double least, double *blocks) {
  FOR_DIMENSION(d, density_blocks_in, n, dense, x, y, shortest, least, blocks)
}
