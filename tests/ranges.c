/* -div f1 + f0 = 0 on the unit square, for laws that are sound only on a range or in odd units. */
#include <petscdmplex.h>
#include <petscds.h>
#include <petscsnes.h>

#define POINTWISE                                                                                                  \
  PetscInt dim, PetscInt Nf, PetscInt NfAux, const PetscInt uOff[], const PetscInt uOff_x[], const PetscScalar u[], \
    const PetscScalar u_t[], const PetscScalar u_x[], const PetscInt aOff[], const PetscInt aOff_x[],              \
    const PetscScalar a[], const PetscScalar a_t[], const PetscScalar a_x[], PetscReal t, const PetscReal x[],     \
    PetscInt count, const PetscScalar c[], PetscScalar f[]
#define IS(name) (!strcmp(law, name))

static char law[32] = "";
static PetscReal unit = 1, load = 1, tilt = 0, wall = 0, start = 0;

static void source(POINTWISE) {
  f[0] = -load * (1 + tilt * x[0]);
  if (IS("radiation")) f[0] += 5.67e-8 * (pow(u[0], 4) - 8.1e9);
  if (IS("odd_radiation")) f[0] += 5.67e-8 * (pow(u[0], 3) * fabs(u[0]) - 8.1e9);
  if (IS("small_power")) f[0] += 2 * copysign(pow(fabs(u[0]), unit), u[0]) * (x[0] < 0.5);
}

static void flux(POINTWISE) {
  const PetscReal squares = (u_x[0] * u_x[0] + u_x[1] * u_x[1]) / (unit * unit);
  PetscReal nu = 1;
  if (IS("root")) nu = 1 / sqrt(1 - squares);
  if (IS("pole")) nu = 1 / (1 - squares);
  if (IS("softening")) nu = 1 / (1 + squares);
  for (int i = 0; i < 2; i++) f[i] = nu * u_x[i];
  if (IS("kink")) f[fabs(u_x[1]) > fabs(u_x[0])] += copysign(0.1, u_x[fabs(u_x[1]) > fabs(u_x[0])]) * (squares > 0);
}

static PetscErrorCode prescribed(PetscInt dim, PetscReal t, const PetscReal x[], PetscInt n, PetscScalar *u, void *context) {
  u[0] = wall;
  return 0;
}

int main(int argc, char **argv) {
  DM dm;
  PetscFE element;
  PetscDS ds;
  DMLabel rim;
  SNES snes;
  Vec u;
  PetscInt id = 1, steps;
  PetscReal peak;
  SNESConvergedReason reason;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-law", law, sizeof law, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-unit", &unit, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-load", &load, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tilt", &tilt, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-wall", &wall, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-start", &start, NULL));
  PetscCall(PetscOptionsInsertString(NULL, "-dm_plex_simplex 0 -dm_plex_box_faces 12,12"));
  PetscCall(DMCreate(PETSC_COMM_WORLD, &dm));
  PetscCall(DMSetType(dm, DMPLEX));
  PetscCall(DMSetFromOptions(dm));
  PetscCall(PetscFECreateLagrange(PETSC_COMM_SELF, 2, 1, PETSC_FALSE, 1, -1, &element));
  PetscCall(DMSetField(dm, 0, NULL, (PetscObject)element));
  PetscCall(DMCreateDS(dm));
  PetscCall(DMGetDS(dm, &ds));
  PetscCall(DMGetLabel(dm, "marker", &rim));
  PetscCall(PetscDSSetResidual(ds, 0, source, flux));
  PetscCall(DMAddBoundary(dm, DM_BC_ESSENTIAL, "wall", rim, 1, &id, 0, 0, NULL, (void (*)(void))prescribed, NULL, NULL, NULL));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, dm));
  PetscCall(DMSNESSetBoundaryLocal(dm, DMPlexSNESComputeBoundaryFEM, NULL));
  PetscCall(DMSNESSetFunctionLocal(dm, DMPlexSNESComputeResidualFEM, NULL));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecSet(u, start));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(VecMax(u, NULL, &peak));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "peak %.12e reason %d steps %d\n", (double)peak, (int)reason, (int)steps));
  return PetscFinalize();
}
