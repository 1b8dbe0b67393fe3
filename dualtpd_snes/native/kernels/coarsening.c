/* One level of classical algebraic multigrid (Ruge and Stueben), within one rank's unknowns. */
#include "kernels.h"

enum { OPEN = -3, ALONE = -2, FINE = -1 }; /* A coarse unknown has its number instead. */

typedef struct {
  int64_t n;
  const int32_t *starts, *columns;
  const double *values;
  uint8_t *is_strong; /* by entry */
  int32_t *roles;
} Graph;

#define ENTRIES(e, g, row) for (int32_t e = (g)->starts[row]; e < (g)->starts[(row) + 1]; e++)

/* A row that leans on other ranks stays coarse: nothing here could interpolate it. */
static void find_strong(Graph *g, const double *sums, double threshold, double *outside) {
  for (int32_t i = 0; i < g->n; i++) {
    double most = 0, pull = 0, diagonal = 0;
    outside[i] = sums[i];
    ENTRIES(e, g, i) {
      const double value = g->values[e];
      outside[i] -= value;
      if (g->columns[e] == i) diagonal = value;
      else if (value < 0) pull -= value, most = -value > most ? -value : most;
    }
    ENTRIES(e, g, i) g->is_strong[e] = g->columns[e] != i && -g->values[e] > threshold * most;
    const double away = fabs(outside[i]);
    g->roles[i] = pull + away <= 0.1 * diagonal ? ALONE : away > pull ? 0 : OPEN;
  }
}

/* In the order of the numbers, which keeps neighbours close, each unknown that depends on no
   coarse one becomes coarse. */
static int32_t choose_coarse(Graph *g) {
  int32_t count = 0;
  for (int32_t i = 0; i < g->n; i++) {
    if (g->roles[i] == OPEN)
      ENTRIES(e, g, i) if (g->is_strong[e] && g->roles[g->columns[e]] >= 0) g->roles[i] = FINE;
    if (g->roles[i] == OPEN || g->roles[i] >= 0) g->roles[i] = count++;
  }
  return count;
}

/* The coarse unknowns that one row leans on. The first two places are no members: they stand
   for all other unknowns, and for the row itself. */
enum { UNUSED, OWN, FIRST };
typedef struct {
  int32_t size, *members, *place;
  double *weights;
} Support;

static void add_strong_coarse(const Graph *g, int32_t row, Support *s) {
  int32_t size = s->size;
  ENTRIES(e, g, row) {
    const int32_t j = g->columns[e];
    const int is_new = g->is_strong[e] & (g->roles[j] >= 0) & (s->place[j] == UNUSED);
    s->members[size] = j, s->weights[size] = 0, s->place[j] += is_new * size, size += is_new;
  }
  s->size = size;
}

static int leans_on(const Graph *g, int32_t row, const Support *s) {
  int found = 0;
  ENTRIES(e, g, row) found |= g->is_strong[e] & (s->place[g->columns[e]] >= FIRST);
  return found;
}

/* Shares the entry of a fine neighbour k among the row and its support, as k leans on them. */
static void hand_on(const Graph *g, int32_t k, double entry, Support *s, int32_t *takers) {
  int32_t count = 0;
  double sum = 0;
  ENTRIES(f, g, k) takers[count] = f, count += (g->values[f] < 0) & (s->place[g->columns[f]] > UNUSED);
  for (int32_t m = 0; m < count; m++) sum += g->values[takers[m]];
  const double share = entry / sum;
  for (int32_t m = 0; m < count; m++)
    s->weights[s->place[g->columns[takers[m]]]] -= share * g->values[takers[m]];
  if (!count) s->weights[OWN] -= entry;
}

/* Extended+i interpolation (De Sterck, Falgout, Nolting and Yang), which reaches past a fine
   neighbour only if that shares no coarse unknown with the row. Returns the diagonal. */
static double weigh(const Graph *g, int32_t i, double outside, Support *s, int32_t *takers) {
  s->size = FIRST, s->place[i] = OWN, s->weights[OWN] = -outside;
  add_strong_coarse(g, i, s);
  ENTRIES(e, g, i) {
    const int32_t k = g->columns[e];
    if (g->is_strong[e] && g->roles[k] == FINE && !leans_on(g, k, s)) add_strong_coarse(g, k, s);
  }
  ENTRIES(e, g, i) {
    const int32_t k = g->columns[e];
    if (g->is_strong[e] && g->roles[k] == FINE) hand_on(g, k, g->values[e], s, takers);
    else if (s->place[k] || g->roles[k] != ALONE) s->weights[s->place[k] ? s->place[k] : OWN] -= g->values[e];
  }
  s->place[i] = UNUSED;
  return -s->weights[OWN];
}

/* The `width` largest weights, scaled to the sum of all, and sorted by column. */
static int32_t keep_largest(const Graph *g, Support *s, double diagonal, int width, int32_t *columns,
                            double *values) {
  double all = 0, kept = 0, largest = 0;
  int32_t count = 0;
  for (int32_t m = FIRST; m < s->size; m++) all += s->weights[m], s->place[s->members[m]] = UNUSED;
  while (count < width && count < s->size - FIRST) {
    int32_t best = FIRST, at = count;
    for (int32_t m = FIRST + 1; m < s->size; m++) best = s->weights[m] > s->weights[best] ? m : best;
    const double weight = s->weights[best];
    if (!(weight > 0.2 * largest)) break;
    const int32_t column = g->roles[s->members[best]];
    for (; at > 0 && columns[at - 1] > column; at--) columns[at] = columns[at - 1], values[at] = values[at - 1];
    columns[at] = column, values[at] = weight, s->weights[best] = 0;
    largest = count++ ? largest : weight, kept += weight;
  }
  /* Positive entries can leave any sum, but a smooth mode has no peak at a fine unknown. */
  const double sum = all > 0 && all < diagonal ? all / diagonal : 1;
  for (int32_t m = 0; m < count; m++) values[m] *= sum / kept;
  return count;
}

/* The prolongation, in CSR with at most `width` entries a row, for a matrix in CSR. The `sums` of
   its rows include other ranks' columns. Returns the number of coarse unknowns, or -1 when out
   of memory. */
int64_t coarsen(int64_t n, const int32_t *starts, const int32_t *columns, const double *values,
                const double *sums, double threshold, int64_t width, int32_t *out_starts,
                int32_t *out_columns, double *out_values) {
  Graph g = {n, starts, columns, values, malloc(starts[n] + 1), malloc((n + 1) * sizeof(int32_t))};
  Support s = {0, malloc((n + FIRST + 1) * sizeof(int32_t)), calloc(n + 1, sizeof(int32_t)),
               malloc((n + FIRST + 1) * sizeof(double))};
  int32_t *takers = malloc((n + 1) * sizeof *takers);
  double *outside = malloc((n + 1) * sizeof *outside);
  int64_t count = -1;
  if (takers && outside && g.is_strong && g.roles && s.members && s.place && s.weights) {
    find_strong(&g, sums, threshold, outside);
    count = choose_coarse(&g);
    int32_t at = out_starts[0] = 0;
    for (int32_t i = 0; i < n; out_starts[++i] = at) {
      if (g.roles[i] >= 0) out_columns[at] = g.roles[i], out_values[at++] = 1;
      if (g.roles[i] != FINE) continue;
      const double diagonal = weigh(&g, i, outside[i], &s, takers);
      at += keep_largest(&g, &s, diagonal, width, out_columns + at, out_values + at);
    }
  }
  free(takers), free(outside);
  free(g.is_strong), free(g.roles), free(s.members), free(s.place), free(s.weights);
  return count;
}
