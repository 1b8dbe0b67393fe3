/* Work at the quadrature points. No kernel knows the law: its values arrive as arrays. */
#include "kernels.h"

#define IN const double *restrict
#define OUT double *restrict

INLINE double ratio(double a, double b) { return pick(b > 0, a / b, 0); }

INLINE double larger(double a, double b) { return pick(a > b, a, b); }

INLINE void norms_in(int d, int64_t n, IN v, OUT out) {
  for (int64_t p = 0; p < n; p++) out[p] = sqrt(dot(d, v + p * d, v + p * d));
}

KERNEL void norms(int64_t n, int64_t d, IN v, OUT out) { FOR_DIMENSION(d, norms_in, n, v, out) }

INLINE void scale_in(int d, int64_t n, IN factor, IN v, OUT out) {
  for (int64_t p = 0; p < n; p++)
    EACH(i, 0, d) out[p * d + i] = factor[p] * v[p * d + i];
}

/* out = factor v, with one factor a point. */
KERNEL void scale(int64_t n, int64_t d, IN factor, IN v, OUT out) {
  FOR_DIMENSION(d, scale_in, n, factor, v, out)
}

INLINE void weighted_dot_in(int d, int64_t n, IN w, IN a, IN b, OUT sum) {
  double total = 0;
  for (int64_t p = 0; p < n; p++) total += w[p] * dot(d, a + p * d, b + p * d);
  *sum = total;
}

KERNEL void weighted_dot(int64_t n, int64_t d, IN w, IN a, IN b, OUT sum) {
  FOR_DIMENSION(d, weighted_dot_in, n, w, a, b, sum)
}

INLINE void mismatch_in(int d, int64_t n, IN w, IN g, IN s, IN a, IN phi_a, IN b, IN phi_b,
                        IN bregman, OUT residual, OUT sums) {
  double gap = 0, work = 0, squares = 0, misfit = 0, strain = 0;
  for (int64_t p = 0; p < n; p++) {
    const double product = dot(d, g + p * d, s + p * d);
    const double compliance = ratio(b[p], phi_b[p]), stiffness = ratio(phi_a[p], a[p]);
    double xx = 0, xy = 0;
    EACH(i, 0, d) {
      const double x = g[p * d + i] - compliance * s[p * d + i];
      residual[p * d + i] = -w[p] * x;
      xx += x * x, xy += x * (stiffness * g[p * d + i] - s[p * d + i]);
    }
    /* Near the law's graph the energies cancel to rounding, and the gap is x.y / 2. */
    gap += w[p] * pick(xy < 1e-10 * product, fabs(xy) / 2, bregman[p] + (a[p] * phi_b[p] - product));
    work += w[p] * fabs(product);
    squares += w[p] * w[p] * xx;
    misfit += w[p] * pick(xx < a[p] * a[p], xx, a[p] * a[p]);
    strain += w[p] * a[p] * a[p];
  }
  sums[0] += gap, sums[1] += work, sums[2] += squares, sums[3] += misfit, sums[4] += strain;
}

/* The residual -w x, with x = g - grad F*(s). Adds to `sums` those that `Sums` in laws/points.py
   names. Here and below a = |g|, phi_b = |s| and b = Phi^-1(|s|). */
KERNEL void mismatch(int64_t n, int64_t d, IN w, IN g, IN s, IN a, IN phi_a, IN b, IN phi_b,
                     IN bregman, OUT residual, OUT sums) {
  FOR_DIMENSION(d, mismatch_in, n, w, g, s, a, phi_a, b, phi_b, bregman, residual, sums)
}

INLINE void set_radial(int d, double across, double along, const double *axis, double *block) {
  const double excess = ratio(along - across, dot(d, axis, axis));
  EACH(i, 0, d)
    EACH(j, i, d)
      block[packed(d, i, j)] = (i == j ? across : 0) + excess * axis[i] * axis[j];
}

INLINE void radial_in(int d, int64_t n, IN axes, IN across, IN along, OUT blocks) {
  for (int64_t p = 0; p < n; p++) {
    const double shrink = ratio(1, sqrt(dot(d, axes + p * d, axes + p * d)));
    double axis[MOST];
    EACH(i, 0, d) axis[i] = shrink * axes[p * d + i];
    set_radial(d, across[p], along[p], axis, blocks + p * packed_size(d));
  }
}

/* Blocks with the eigenvalue `along` on their axis and `across` normal to it. */
KERNEL void radial_blocks(int64_t n, int64_t d, IN axes, IN across, IN along, OUT blocks) {
  FOR_DIMENSION(d, radial_in, n, axes, across, along, blocks)
}

INLINE void secant_in(int d, int64_t n, IN g, IN s, IN a, IN phi_a, IN b, IN phi_b, IN floor_t,
                      IN floor_phi, IN slope, OUT blocks, OUT ys) {
  for (int64_t p = 0; p < n; p++) {
    const double af = larger(a[p], floor_t[p]), phi_af = larger(phi_a[p], floor_phi[p]);
    const double bf = larger(b[p], floor_t[p]), phi_bf = larger(phi_b[p], floor_phi[p]);
    const double across = (phi_af + phi_bf) / (af + bf), chord = (phi_af - phi_bf) / (af - bf);
    const double along = pick((fabs(af - bf) > 1e-4 * af) & (chord > 0), chord, slope[p]);
    const double per_a = ratio(1, a[p]), per_s = ratio(1, phi_b[p]);
    double axis[MOST], x[MOST], y[MOST], kx[MOST], block[MOST_PACKED];
    EACH(i, 0, d) {
      const double unit_g = per_a * g[p * d + i], unit_s = per_s * s[p * d + i];
      axis[i] = unit_g + unit_s;
      x[i] = g[p * d + i] - b[p] * unit_s;
      y[i] = phi_a[p] * unit_g - s[p * d + i];
    }
    set_radial(d, across, along, axis, block);

    block_times(d, block, x, kx);
    /* Below the floor, grad F(g) may be rounding noise of the size of s. */
    const int64_t floored = (a[p] < floor_t[p]) & (b[p] < floor_t[p]);
    EACH(i, 0, d) ys[p * d + i] = y[i] = pick(floored, kx[i], y[i]);
    const double xy = dot(d, x, y), xkx = dot(d, x, kx);
    const int64_t update = (dot(d, x, x) > 1e-10 * af * af) & (xy > 1e-3 * xkx) & (xy < 1e3 * xkx) &
                       (xkx > 1e-290);
    const double gain = pick(update, 1 / xy, 0), loss = pick(update, 1 / xkx, 0);
    EACH(i, 0, d)
      EACH(j, i, d)
        blocks[p * packed_size(d) + packed(d, i, j)] =
            block[packed(d, i, j)] + gain * y[i] * y[j] - loss * kx[i] * kx[j];
  }
}

/* The secant blocks of docs/method.md, and y = grad F(g) - s. */
KERNEL void secant_blocks(int64_t n, int64_t d, IN g, IN s, IN a, IN phi_a, IN b, IN phi_b,
                          IN floor_t, IN floor_phi, IN slope, OUT blocks, OUT y) {
  FOR_DIMENSION(d, secant_in, n, g, s, a, phi_a, b, phi_b, floor_t, floor_phi, slope, blocks, y)
}

/* Inverts a positive definite block in place, by sweeping each pivot. */
INLINE void invert(int d, double *block) {
  EACH(k, 0, d) {
    const double pivot = 1 / block[packed(d, k, k)];
    EACH(i, 0, d)
      EACH(j, i, d)
        if (i != k && j != k)
          block[packed(d, i, j)] -= block[packed(d, i, k)] * pivot * block[packed(d, k, j)];
    EACH(i, 0, d) block[packed(d, i, k)] *= pivot;
    block[packed(d, k, k)] = -pivot;
  }
  EACH(i, 0, packed_size(d)) block[i] = -block[i];
}

/* block = (block + scale (I - bend sym(axis other^T))) / 2. */
INLINE void average_with_tangent(int d, double scale, double bend, const double *axis,
                                 const double *other, double *block) {
  EACH(i, 0, d)
    EACH(j, i, d) {
      const double product = (axis[i] * other[j] + axis[j] * other[i]) / 2;
      block[packed(d, i, j)] = (block[packed(d, i, j)] + scale * ((i == j) - bend * product)) / 2;
    }
}

INLINE void temper_in(int d, int dual, int64_t n, double bend, IN g, IN s, IN a, IN phi_a, IN b,
                      IN phi_b, IN floor_t, IN floor_phi, OUT blocks, OUT y) {
  for (int64_t p = 0; p < n; p++) {
    const double t = larger(dual ? b[p] : a[p], floor_t[p]);
    const double phi = larger(dual ? phi_b[p] : phi_a[p], floor_phi[p]);
    const double per_g = ratio(1, dual ? larger(a[p], t) : a[p]);
    const double per_s = ratio(1, dual ? phi_b[p] : larger(phi_b[p], phi));
    double along_g[MOST], along_s[MOST], x[MOST], block[MOST_PACKED];
    EACH(i, 0, d) {
      along_g[i] = per_g * g[p * d + i], along_s[i] = per_s * s[p * d + i];
      x[i] = g[p * d + i] - b[p] * along_s[i];
    }
    EACH(i, 0, packed_size(d)) block[i] = blocks[p * packed_size(d) + i];
    if (dual) invert(d, block);
    average_with_tangent(d, dual ? t / phi : phi / t, bend, along_g, along_s, block);
    if (dual) invert(d, block), block_times(d, block, x, y + p * d);
    EACH(i, 0, packed_size(d)) blocks[p * packed_size(d) + i] = block[i];
  }
}

/* Averages the secant blocks of a power law with its primal-dual tangent; see docs/method.md. */
KERNEL void temper_blocks(int64_t n, int64_t d, double p, IN g, IN s, IN a, IN phi_a, IN b,
                          IN phi_b, IN floor_t, IN floor_phi, OUT blocks, OUT y) {
  if (p < 2) {
    FOR_DIMENSION(d, temper_in, 0, n, 2 - p, g, s, a, phi_a, b, phi_b, floor_t, floor_phi, blocks, y)
  } else {
    const double bend = 2 - p / (p - 1);
    FOR_DIMENSION(d, temper_in, 1, n, bend, g, s, a, phi_a, b, phi_b, floor_t, floor_phi, blocks, y)
  }
}

INLINE void add_flux_in(int d, int64_t n, IN blocks, IN v, OUT out) {
  for (int64_t p = 0; p < n; p++) {
    double flux[MOST];
    block_times(d, blocks + p * packed_size(d), v + p * d, flux);
    EACH(i, 0, d) out[p * d + i] += flux[i];
  }
}

/* out += K v. */
KERNEL void add_flux(int64_t n, int64_t d, IN blocks, IN v, OUT out) {
  FOR_DIMENSION(d, add_flux_in, n, blocks, v, out)
}

INLINE void on_line_in(int d, int64_t n, IN w, IN v, IN dv, double t, OUT norm, OUT rate) {
  for (int64_t p = 0; p < n; p++) {
    double moved[MOST];
    EACH(i, 0, d) moved[i] = v[p * d + i] + t * dv[p * d + i];
    norm[p] = sqrt(dot(d, moved, moved));
    rate[p] = w[p] * ratio(dot(d, moved, dv + p * d), norm[p]);
  }
}

/* |v + t dv| and w times its derivative in t: a line search's slope is Phi(norm) . rate. */
KERNEL void on_line(int64_t n, int64_t d, IN w, IN v, IN dv, double t, OUT norm, OUT rate) {
  FOR_DIMENSION(d, on_line_in, n, w, v, dv, t, norm, rate)
}

INLINE void coarsen_in(int d, int64_t parents, int64_t children, IN w, IN blocks, IN parent_w,
                       OUT out) {
  const int size = packed_size(d);
  for (int64_t p = 0; p < parents; p++) {
    double sum[MOST_PACKED];
    EACH(i, 0, size) sum[i] = 0;
    for (int64_t c = p * children; c < (p + 1) * children; c++)
      EACH(i, 0, size) sum[i] += w[c] * blocks[c * size + i];
    EACH(i, 0, size) out[p * size + i] = sum[i] * (1 / parent_w[p]);
  }
}

/* The weighted mean of the blocks of each parent's consecutive children. */
KERNEL void coarsen_blocks(int64_t parents, int64_t children, int64_t d, IN w, IN blocks,
                           IN parent_w, OUT out) {
  FOR_DIMENSION(d, coarsen_in, parents, children, w, blocks, parent_w, out)
}
