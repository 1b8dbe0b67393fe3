/* The pointwise functions of a PetscDS: recording what PETSc passes to them, and calling them. */
#include "kernels.h"

/* A row holds u, u_t, u_x, x, the normal, a and a_x of one point. */
enum { U, RATE, GRADIENT, PLACE, NORMAL, AUX, AUX_GRADIENT, END };
/* Padding beyond the constants and the gradient, where PETSc keeps things that are not recorded. */
enum { MOST_FIELDS = 2, MOST_AUX = 256, SPARE = 1024, SLOTS = 64 };

/* The functions that PETSc calls in turn for one output. hosts/petscfe/pointwise.py mirrors it. */
typedef struct {
  int64_t is_boundary, is_flux, is_muted, components, space, function_count;
  int64_t first, whole, fields; /* the form's first component, and all fields' components */
  void (**functions)(void);
  /* What the recording finds. */
  int64_t count, capacity, has_rate, is_irregular, dim, aux_fields, constant_count, starts[END + 1];
  double time, *rows, *constants;
  int64_t offsets[MOST_FIELDS + 1], aux_offsets[2][MOST_AUX + 1];
} Pointwise;

static Pointwise *recording[SLOTS];

INLINE int64_t size_of(const Pointwise *f) { return f->components * (f->is_flux ? f->space : 1); }

INLINE void keep(const Pointwise *f, double *row, int part, const double *values) {
  const size_t size = sizeof(double) * (f->starts[part + 1] - f->starts[part]);
  if (values) memcpy(row + f->starts[part], values, size);
  else memset(row + f->starts[part], 0, size);
}

/* At the origin, a power below 2 is 0 times infinity. */
INLINE void repair_origin(int64_t size, const double *argument, double *out) {
  if (!isnan(out[0])) return;
  for (int64_t i = 0; i < size; i++)
    if (argument[i] != 0) return;
  memset(out, 0, size * sizeof(double));
}

static double *new_row(Pointwise *f) {
  if (f->count == f->capacity) {
    double *more = realloc(f->rows, (2 * f->capacity + 1024) * f->starts[END] * sizeof(double));
    if (!more) return NULL;
    f->rows = more, f->capacity = 2 * f->capacity + 1024;
  }
  return f->rows + f->count++ * f->starts[END];
}

static void silent(void) {}

#define INT int32_t
#define SIZED(name) name##_32
#include "petscfe.h"
#undef INT
#undef SIZED
#define INT int64_t
#define SIZED(name) name##_64
#include "petscfe.h"

void *pointwise_silent(void) { return (void *)silent; }

void pointwise_free(Pointwise *f) {
  free(f->rows);
  free(f->constants);
  f->rows = f->constants = NULL;
}
