/* A PetscFE program with a choice of laws and terms. It knows nothing of dualtpd.
   After each solve, Newton's method polishes a copy; the line printed says how far that moved. */
#include <petscdmplex.h>
#include <petscds.h>
#include <petscts.h>

#define FIELDS                                                                                   \
  PetscInt dim, PetscInt Nf, PetscInt NfAux, const PetscInt uOff[], const PetscInt uOff_x[],     \
      const PetscScalar u[], const PetscScalar u_t[], const PetscScalar u_x[],                   \
      const PetscInt aOff[], const PetscInt aOff_x[], const PetscScalar a[],                     \
      const PetscScalar a_t[], const PetscScalar a_x[], PetscReal t, const PetscReal x[]
#define OUT PetscInt count, const PetscScalar c[], PetscScalar f[]
#define IS(option, name) (!strcmp(option, name))

/* It goes through the keys of the weak form. */
#if PETSC_VERSION_LT(3, 20, 0)
PETSC_EXTERN PetscErrorCode DMSNESComputeResidual(DM, Vec, Vec, void *);
#define DMPlexSNESComputeResidualDS DMSNESComputeResidual
#endif

enum { P, EPSILON, LOAD, CONSTANTS };
static char law[32] = "power", reaction[32] = "", robin[32] = "", fault[32] = "";
static PetscInt m = 1;
static PetscReal lift = 1;

static void flux(FIELDS, OUT) {
  PetscReal g[9], squares = c[EPSILON] * c[EPSILON], trace = 0;
  const int is_symmetric = IS(law, "glen") || IS(law, "elastic");
  for (int i = 0; i < m; i++)
    for (int j = 0; j < dim; j++) {
      g[i * dim + j] = is_symmetric ? (u_x[i * dim + j] + u_x[j * dim + i]) / 2 : u_x[i * dim + j];
      squares += g[i * dim + j] * g[i * dim + j];
      trace += i == j ? g[i * dim + j] : 0;
    }
  PetscReal nu = pow(squares, c[P] / 2 - 1);
  if (IS(law, "surface")) nu = 1 / sqrt(1 + squares);
  if (IS(law, "varying")) nu = pow(squares, (c[P] + x[0]) / 2 - 1);
  if (IS(law, "softening")) nu = 1 / (1 + 4 * squares);
  if (NfAux) nu *= a[0] + a_x[1] * a_x[1];
  if (IS(fault, "coupled")) nu *= 1 + u[0] * u[0];
  if (IS(fault, "coupled_later")) nu *= 1 + 0.1 * PetscSqr(fmax(u[0] - 6, 0));
  for (int i = 0; i < m * dim; i++) f[i] = nu * g[i];
  for (int i = 0; i < dim && IS(law, "elastic"); i++) f[i * dim + i] += 3 * trace;
  for (int i = 0; i < dim && IS(law, "orthotropic"); i++) f[i] = (1 + 9 * i) * pow(g[i], 3) + 1e-3 * g[i];
  for (int i = 0; i < dim && IS(law, "saturating"); i++) f[i] = g[i] / sqrt(1 + g[i] * g[i]);
  if (IS(law, "prestressed")) f[0] += 5 * x[0] * x[1];
  if (IS(law, "gravity")) f[0] += 1;
  if (IS(fault, "skew")) f[0] += g[1], f[1] -= g[0];
}

static void stiff_flux(FIELDS, OUT) {
  for (int i = 0; i < m * dim; i++) f[i] = 50 * u_x[i];
}

static void source(FIELDS, OUT) {
  for (int i = 0; i < m; i++) {
    f[i] = -c[LOAD] * (1 + i + x[0]) + (u_t ? u_t[i] - t : 0);
    if (IS(reaction, "linear")) f[i] += 7 * u[i];
    if (IS(reaction, "patch") && x[0] < 0.4) f[i] += 70 * pow(u[i], 3);
    if (IS(reaction, "exponential")) f[i] += exp(3 * u[i]);
    if (IS(reaction, "radiation")) f[i] += 5.67e-8 * (pow(u[i], 3) * fabs(u[i]) - 8.1e9) - 1e4;
    if (IS(reaction, "root")) f[i] += sqrt(u[i]);
    if (IS(reaction, "entropy")) f[i] += 10 * log(u[i]);
    if (IS(reaction, "barrier")) f[i] -= 1 / u[i];
    if (IS(reaction, "diodes")) f[i] += 1e-9 * sinh(u[i] / 0.026);
    if (IS(reaction, "bratu")) f[i] -= exp(u[i]);
    if (IS(fault, "advection")) f[i] += u_x[0];
  }
}

static void on_boundary(FIELDS, const PetscReal n[], OUT) {
  for (int i = 0; i < m; i++) {
    f[i] = -0.1 * c[LOAD] * n[i] * x[dim - 1];
    if (IS(robin, "linear")) f[i] += (2 + x[dim - 1]) * u[i];
    if (IS(robin, "radiation")) f[i] += (2 + x[dim - 1]) * pow(u[i], 3) * fabs(u[i]);
  }
}

static PetscErrorCode prescribed(PetscInt dim, PetscReal t, const PetscReal x[], PetscInt n, PetscScalar *u, void *context) {
  for (int i = 0; i < n; i++) u[i] = lift * (sin(3 * x[dim - 1] + i) / 4 + fmax(t, 0));
  return 0;
}

static PetscErrorCode material(PetscInt dim, PetscReal t, const PetscReal x[], PetscInt n, PetscScalar *u, void *context) {
  u[0] = 1 + lift * lift * (x[0] + x[dim - 1] * x[dim - 1]);
  return 0;
}

static PetscErrorCode own_residual(DM dm, Vec u, Vec f, void *context) {
  PetscCall(IS(law, "layered") ? DMPlexSNESComputeResidualDS(dm, u, f, context) : DMPlexSNESComputeResidualFEM(dm, u, f, context));
  if (IS(fault, "spring")) PetscCall(VecAXPY(f, 1e-3, u));
  if (IS(fault, "point_loads")) PetscCall(VecShift(f, 1e-3));
  return 0;
}

/* "side" is 1 on the boundary where x is 0, and 2 on the rest. "layer" splits the cells. */
static PetscErrorCode mark(DM dm) {
  DMLabel side, layer;
  PetscInt start, stop, dim;
  PetscReal x[3];
  PetscCall(DMGetDimension(dm, &dim));
  PetscCall(DMCreateLabel(dm, "side"));
  PetscCall(DMCreateLabel(dm, "layer"));
  PetscCall(DMGetLabel(dm, "side", &side));
  PetscCall(DMGetLabel(dm, "layer", &layer));
  PetscCall(DMGetCoordinatesLocalSetUp(dm));
  for (int height = 0; height < 2; height++) {
    PetscCall(DMPlexGetHeightStratum(dm, height, &start, &stop));
    for (PetscInt point = start; point < stop; point++) {
      int is_outside = 0;
      PetscCall(DMPlexComputeCellGeometryFVM(dm, point, NULL, x, NULL));
      for (int i = 0; i < dim; i++) is_outside |= fabs(x[i] - 0.5) > 0.5 - 1e-9;
      if (!height) PetscCall(DMLabelSetValue(layer, point, 1 + (x[0] > 0.5)));
      else if (is_outside) PetscCall(DMLabelSetValue(side, point, 1 + (x[0] > 1e-9)));
    }
  }
  return DMPlexLabelComplete(dm, side);
}

static PetscErrorCode discretise(DM dm, PetscFE fe, PetscBool is_held) {
  const PetscInt held = 1, open = 2;
  DMLabel side, layer;
  PetscDS ds;
  PetscWeakForm form;
  PetscInt boundary;
  PetscCall(mark(dm));
  PetscCall(DMGetLabel(dm, "side", &side));
  PetscCall(DMGetLabel(dm, "layer", &layer));
  PetscCall(DMSetField(dm, 0, NULL, (PetscObject)fe));
  PetscCall(DMCreateDS(dm));
  PetscCall(DMGetDS(dm, &ds));
  PetscCall(PetscDSGetWeakForm(ds, &form));
  if (IS(law, "layered")) {
    PetscCall(PetscWeakFormSetIndexResidual(form, layer, 1, 0, 0, 0, source, 0, flux));
    PetscCall(PetscWeakFormSetIndexResidual(form, layer, 2, 0, 0, 0, source, 0, stiff_flux));
    /* PETSc passes over the last key. */
    PetscCall(PetscWeakFormSetIndexResidual(form, layer, 3, 0, 0, 0, source, 0, flux));
  } else PetscCall(PetscDSSetResidual(ds, 0, source, flux));
  if (is_held) PetscCall(DMAddBoundary(dm, DM_BC_ESSENTIAL, "held", side, 1, &held, 0, 0, NULL, (void (*)(void))prescribed, NULL, NULL, NULL));
  PetscCall(DMAddBoundary(dm, DM_BC_NATURAL, "open", side, 1, &open, 0, 0, NULL, NULL, NULL, NULL, &boundary));
  PetscCall(PetscDSGetBoundary(ds, boundary, &form, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
  return PetscWeakFormSetIndexBdResidual(form, side, open, 0, 0, 0, on_boundary, 0, NULL);
}

static PetscErrorCode set_material(DM dm, PetscFE fe, PetscInt dim, PetscBool is_simplex) {
  PetscErrorCode (*functions[])(PetscInt, PetscReal, const PetscReal[], PetscInt, PetscScalar *, void *) = {material};
  DM other;
  PetscFE own;
  Vec values;
  PetscCall(DMClone(dm, &other));
  PetscCall(PetscFECreateLagrange(PETSC_COMM_SELF, dim, 1, is_simplex, 1, -1, &own));
  PetscCall(PetscFECopyQuadrature(fe, own));
  PetscCall(DMSetField(other, 0, NULL, (PetscObject)own));
  PetscCall(DMCreateDS(other));
  PetscCall(DMCreateLocalVector(other, &values));
  PetscCall(DMProjectFunctionLocal(other, 0, functions, NULL, INSERT_ALL_VALUES, values));
  PetscCall(DMSetAuxiliaryVec(dm, NULL, 0, 0, values));
  PetscCall(VecDestroy(&values));
  PetscCall(PetscFEDestroy(&own));
  return DMDestroy(&other);
}

static PetscErrorCode report(SNES snes, Vec u, Vec right) {
  SNES newton;
  SNESConvergedReason reason;
  DM dm;
  Vec polished;
  PetscInt steps;
  PetscReal size, change, before, after, published;
  PetscCall(SNESGetDM(snes, &dm));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetFunction(snes, &polished, NULL, NULL));
  PetscCall(VecNorm(polished, NORM_2, &published));
  PetscCall(VecDuplicate(u, &polished));
  PetscCall(SNESComputeFunction(snes, u, polished));
  PetscCall(VecNorm(polished, NORM_2, &before));
  PetscCall(VecCopy(u, polished));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &newton));
  PetscCall(SNESSetOptionsPrefix(newton, "check_"));
  PetscCall(SNESSetDM(newton, dm));
  PetscCall(PetscOptionsInsertString(NULL, "-check_snes_mf -check_snes_max_it 1 -check_ksp_rtol 1e-3 -check_ksp_gmres_restart 500 -check_ksp_max_it 500 -check_snes_linesearch_type basic -check_mat_mffd_err 1e-10 -check_snes_atol 0"));
  PetscCall(SNESSetFromOptions(newton));
  PetscBool is_bounded;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ceiling", &is_bounded));
  if (!is_bounded) PetscCall(SNESSolve(newton, right, polished));
  PetscCall(SNESGetFunctionNorm(newton, &after));
  PetscCall(VecAXPY(polished, -1, u));
  PetscCall(VecNorm(polished, NORM_INFINITY, &change));
  PetscCall(VecNorm(u, NORM_INFINITY, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "{\"reason\": %d, \"steps\": %d, \"size\": %.12g, \"change\": %.3g, \"published\": %.9g, \"residual\": %.9g, \"polished\": %.3g}\n", (int)reason, (int)steps, size, change / size, published, before, after));
  PetscCall(VecDestroy(&polished));
  return SNESDestroy(&newton);
}

static PetscErrorCode step_in_time(DM dm, Vec u) {
  TS ts;
  PetscReal size;
  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, dm));
  PetscCall(DMTSSetBoundaryLocal(dm, DMPlexTSComputeBoundary, NULL));
  PetscCall(DMTSSetIFunctionLocal(dm, DMPlexTSComputeIFunctionFEM, NULL));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));
  PetscCall(VecNorm(u, NORM_2, &size));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "{\"size\": %.12g}\n", size));
  return TSDestroy(&ts);
}

int main(int argc, char **argv) {
  DM dm;
  PetscFE fe;
  PetscDS ds;
  SNES snes;
  Vec u, right = NULL;
  PetscInt dim, solves = 1;
  PetscBool is_simplex, has_material = PETSC_FALSE, is_held = PETSC_TRUE, is_timed, has_right;
  PetscReal constants[CONSTANTS] = {4, 0, 1};
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-law", law, 32, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-reaction", reaction, 32, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-robin", robin, 32, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-fault", fault, 32, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-components", &m, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-solves", &solves, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-p", &constants[P], NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-epsilon", &constants[EPSILON], NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-load", &constants[LOAD], NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-lift", &lift, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-material", &has_material, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-held", &is_held, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-ts_type", &is_timed));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-right_side", &has_right));

  PetscCall(DMCreate(PETSC_COMM_WORLD, &dm));
  PetscCall(DMSetType(dm, DMPLEX));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(DMGetDimension(dm, &dim));
  PetscCall(DMPlexIsSimplex(dm, &is_simplex));
  PetscCallMPI(MPI_Bcast(&is_simplex, sizeof is_simplex, MPI_BYTE, 0, PETSC_COMM_WORLD));
  PetscCall(PetscFECreateDefault(PETSC_COMM_SELF, dim, m, is_simplex, NULL, -1, &fe));
  for (DM level = dm; level; DMGetCoarseDM(level, &level)) PetscCall(discretise(level, fe, is_held));
  PetscCall(DMGetDS(dm, &ds));
  PetscCall(PetscDSSetConstants(ds, CONSTANTS, constants));
  PetscCall(DMCreateGlobalVector(dm, &u));
  if (has_right) {
    PetscCall(VecDuplicate(u, &right));
    PetscCall(VecSet(right, 0.01));
  }

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  if (is_timed) PetscCall(step_in_time(dm, u));
  else {
    PetscCall(SNESSetDM(snes, dm));
    PetscCall(DMSNESSetBoundaryLocal(dm, DMPlexSNESComputeBoundaryFEM, NULL));
    PetscCall(DMSNESSetFunctionLocal(dm, own_residual, NULL));
    PetscCall(SNESSetFromOptions(snes));
    PetscReal ceiling;
    PetscBool has_ceiling;
    PetscCall(PetscOptionsGetReal(NULL, NULL, "-ceiling", &ceiling, &has_ceiling));
    if (has_ceiling) {
      Vec lower, upper;
      PetscCall(VecDuplicate(u, &lower));
      PetscCall(VecDuplicate(u, &upper));
      PetscCall(VecSet(lower, PETSC_NINFINITY));
      PetscCall(VecSet(upper, ceiling));
      PetscCall(SNESVISetVariableBounds(snes, lower, upper));
      PetscCall(VecDestroy(&lower));
      PetscCall(VecDestroy(&upper));
    }
  }
  for (int solve = 0; solve < solves && !is_timed; solve++) {
    if (has_material) PetscCall(set_material(dm, fe, dim, is_simplex));
    PetscCall(SNESSolve(snes, right, u));
    PetscCall(report(snes, u, right));
    /* Everything changes: the law, the load, the boundary values, the terms, and then the mesh. */
    constants[P] += 1, constants[LOAD] *= 2, lift *= -1.5;
    strcpy(reaction, solve ? "" : "patch");
    PetscCall(PetscDSSetConstants(ds, CONSTANTS, constants));
    if (solve == 2) {
      Vec x;
      PetscCall(DMGetCoordinatesLocal(dm, &x));
      PetscCall(VecScale(x, 1.25));
      PetscCall(DMSetCoordinateField(dm, NULL));
    }
  }
  PetscCall(VecDestroy(&right));
  PetscCall(VecDestroy(&u));
  PetscCall(SNESDestroy(&snes));
  PetscCall(PetscFEDestroy(&fe));
  PetscCall(DMDestroy(&dm));
  return PetscFinalize();
}
