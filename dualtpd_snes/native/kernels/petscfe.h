/* The part of petscfe.c that depends on PetscInt. It is compiled for both sizes. */

#define FIELDS                                                                                    \
  INT dim, INT fields, INT aux_fields, const INT *offsets, const INT *gradient_offsets,           \
      const double *u, const double *u_t, const double *u_x, const INT *aux_offsets,              \
      const INT *aux_gradient_offsets, const double *a, const double *a_t, const double *a_x,     \
      double time, const double *x
#define PASS_FIELDS                                                                               \
  dim, fields, aux_fields, offsets, gradient_offsets, u, u_t, u_x, aux_offsets,                   \
      aux_gradient_offsets, a, a_t, a_x, time, x
#define CONSTANTS INT constant_count, const double *constants, double *out
#define PASS_CONSTANTS constant_count, constants, out

typedef void (*SIZED(InCell))(FIELDS, CONSTANTS);
typedef void (*SIZED(OnFace))(FIELDS, const double *normal, CONSTANTS);

INLINE void SIZED(call)(const Pointwise *f, FIELDS, const double *normal, CONSTANTS) {
  for (int64_t i = 0; i < f->function_count; i++)
    if (f->is_boundary) ((SIZED(OnFace))f->functions[i])(PASS_FIELDS, normal, PASS_CONSTANTS);
    else ((SIZED(InCell))f->functions[i])(PASS_FIELDS, PASS_CONSTANTS);
  repair_origin(size_of(f), f->is_flux ? u_x + f->first * f->space : u + f->first, out);
}

static __attribute__((noinline)) void SIZED(record)(Pointwise *f, FIELDS, const double *normal,
                                                    CONSTANTS) {
  const int64_t aux = aux_fields ? aux_offsets[aux_fields] : 0;
  if (!f->count && !f->is_irregular && aux_fields <= MOST_AUX) {
    const int64_t sizes[END] = {
        f->whole, u_t ? f->whole : 0, f->whole * f->space, f->space,
        normal ? f->space : 0, aux, aux_fields ? aux_gradient_offsets[aux_fields] : 0};
    for (int part = 0; part < END; part++) f->starts[part + 1] = f->starts[part] + sizes[part];
    for (INT i = 0; aux_fields && i <= aux_fields; i++)
      f->aux_offsets[0][i] = aux_offsets[i], f->aux_offsets[1][i] = aux_gradient_offsets[i];
    f->dim = dim, f->aux_fields = aux_fields, f->time = time, f->has_rate = u_t != NULL;
    f->constant_count = constant_count;
    f->constants = calloc(constant_count + SPARE, sizeof(double));
    if (f->constants && constant_count) memcpy(f->constants, constants, constant_count * sizeof(double));
  }
  const int is_like_first = f->constants && aux_fields == f->aux_fields && time == f->time &&
                            aux == f->starts[AUX + 1] - f->starts[AUX];
  double *row = is_like_first ? new_row(f) : NULL;
  const double *parts[END] = {u, u_t, u_x, x, normal, a, a_x};
  for (int part = 0; row && part < END; part++) keep(f, row, part, parts[part]);
  f->is_irregular |= !row;
  if (!f->is_muted) SIZED(call)(f, PASS_FIELDS, normal, PASS_CONSTANTS);
}

/* PETSc passes no context to these functions, so each slot has its own. */
#define RECORDERS(i)                                                          \
  static void SIZED(in_cell_##i)(FIELDS, CONSTANTS) {                         \
    SIZED(record)(recording[0##i], PASS_FIELDS, NULL, PASS_CONSTANTS);        \
  }                                                                           \
  static void SIZED(on_face_##i)(FIELDS, const double *normal, CONSTANTS) {   \
    SIZED(record)(recording[0##i], PASS_FIELDS, normal, PASS_CONSTANTS);      \
  }
#define PAIR(i) {(void *)SIZED(in_cell_##i), (void *)SIZED(on_face_##i)},
#define EIGHT(X, i) X(i##0) X(i##1) X(i##2) X(i##3) X(i##4) X(i##5) X(i##6) X(i##7)
#define IN_OCTAL(X) \
  EIGHT(X, 0) EIGHT(X, 1) EIGHT(X, 2) EIGHT(X, 3) EIGHT(X, 4) EIGHT(X, 5) EIGHT(X, 6) EIGHT(X, 7)
IN_OCTAL(RECORDERS)

/* The function that records into `f`, and then calls its functions unless it is muted. */
void *SIZED(pointwise_recorder)(int64_t slot, Pointwise *f) {
  static void *const recorders[SLOTS][2] = {IN_OCTAL(PAIR)};
  recording[slot] = f;
  return recorders[slot][f->is_boundary];
}

/* The output at the recorded `points`, for other values of u, or with `of_gradient` of u_x.
   A `step` of 0 takes the first point every time. u_t follows u by the factor `shift`. */
void SIZED(pointwise_evaluate)(const Pointwise *f, int64_t n, const int64_t *points, int64_t step,
                               int64_t of_gradient, double shift, const double *arguments,
                               double *outs) {
  const int64_t *at = f->starts, size = size_of(f), m = f->components;
  const int64_t given = of_gradient ? m * f->space : m;
  INT offsets[MOST_FIELDS + 1], gradient_offsets[MOST_FIELDS + 1];
  for (int64_t i = 0; i <= f->fields; i++)
    offsets[i] = f->offsets[i], gradient_offsets[i] = f->offsets[i] * f->space;
  INT aux[2][MOST_AUX + 1];
  for (int64_t i = 0; i <= f->aux_fields; i++)
    aux[0][i] = f->aux_offsets[0][i], aux[1][i] = f->aux_offsets[1][i];
  double u[2 * MOST], u_t[2 * MOST], u_x[6 * MOST + SPARE] = {0};
  memset(outs, 0, n * size * sizeof(double));
  for (int64_t p = 0; p < n; p++) {
    const double *row = f->rows + points[p * step] * at[END], *argument = arguments + p * given;
    double *own = of_gradient ? u_x + f->first * f->space : u + f->first;
    for (int64_t i = 0; i < f->whole; i++) u[i] = row[i];
    for (int64_t i = 0; i < f->whole * f->space; i++) u_x[i] = row[at[GRADIENT] + i];
    for (int64_t i = 0; i < given; i++) own[i] = argument[i];
    for (int64_t i = 0; i < f->whole && f->has_rate; i++) u_t[i] = row[at[RATE] + i] + shift * (u[i] - row[i]);
    const int has_aux = f->aux_fields > 0;
    SIZED(call)(f, f->dim, f->fields, f->aux_fields, offsets, gradient_offsets, u, f->has_rate ? u_t : NULL,
                u_x, has_aux ? aux[0] : NULL, has_aux ? aux[1] : NULL,
                has_aux ? row + at[AUX] : NULL, NULL, has_aux ? row + at[AUX_GRADIENT] : NULL,
                f->time, row + at[PLACE], row + at[NORMAL], f->constant_count, f->constants,
                outs + p * size);
  }
}

/* `read` is DMPlexVecGetClosure. Returns PETSc's error, or -1 for a closure of another size. */
int SIZED(closures)(int (*read)(void *, void *, void *, INT, INT *, double **), void *dm,
                    void *vector, int64_t n, const int64_t *cells, int64_t width, double *out) {
  for (int64_t c = 0; c < n; c++) {
    INT size = width;
    double *values = out + c * width;
    const int error = read(dm, NULL, vector, cells[c], &size, &values);
    if (error || size != width) return error ? error : -1;
  }
  return 0;
}

/* Each face's first cell, and its place in that cell's cone. Takes DMPlex's functions. */
int SIZED(cells_behind)(int (*support_of)(void *, INT, const INT **),
                        int (*cone_of)(void *, INT, const INT **), void *dm, int64_t n,
                        const int64_t *faces, int64_t *cells, uint8_t *places) {
  for (int64_t f = 0; f < n; f++) {
    const INT *support, *cone;
    int error = support_of(dm, faces[f], &support);
    if (error || (error = cone_of(dm, support[0], &cone))) return error;
    cells[f] = support[0];
    for (places[f] = 0; cone[places[f]] != faces[f];) places[f]++;
  }
  return 0;
}
