/* An ordinary PETSc program with a residual in u alone:

       -div((epsilon^2 + |grad u|^2)^(p/2 - 1) grad u) = f  on the unit square,  u = tilt x y  round it,

   by linear elements, two triangles a square. Newton solves it with a Jacobian by differences.
   Only `describe` and its call are there for DualTPD. docs/composed.md shows how to run it. */
#include <petscdmda.h>
#include <petscsnes.h>

typedef struct {
  PetscReal p, epsilon, f, tilt;
} Data;

/* For each triangle of a square and each axis, the corners between which u is differenced. */
typedef struct {
  int i, j;
} Corner;
static const Corner FROM[2][2] = {{{0, 0}, {1, 0}}, {{0, 1}, {0, 0}}};
static const Corner TO[2][2] = {{{1, 0}, {1, 1}}, {{1, 1}, {0, 1}}};

static int on_boundary(PetscInt i, PetscInt j, PetscInt n) { return !i || !j || i == n || j == n; }

static int is_owned(const DMDALocalInfo *g, PetscInt i, PetscInt j) {
  return i >= g->xs && i < g->xs + g->xm && j >= g->ys && j < g->ys + g->ym;
}

static PetscErrorCode residual(DMDALocalInfo *g, PetscScalar **u, PetscScalar **r, Data *data) {
  const PetscInt n = g->mx - 1;
  const PetscReal area = 0.5 / n / n;
  for (PetscInt j = g->ys; j < g->ys + g->ym; j++)
    for (PetscInt i = g->xs; i < g->xs + g->xm; i++)
      r[j][i] = on_boundary(i, j, n) ? u[j][i] - data->tilt * i * j / n / n : -2 * area * data->f;

  for (PetscInt j = g->gys; j < PetscMin(g->ys + g->ym, n); j++)
    for (PetscInt i = g->gxs; i < PetscMin(g->xs + g->xm, n); i++)
      for (int t = 0; t < 2; t++) {
        PetscReal slope[2], square = data->epsilon * data->epsilon;
        for (int a = 0; a < 2; a++) {
          const Corner from = FROM[t][a], to = TO[t][a];
          slope[a] = n * (u[j + to.j][i + to.i] - u[j + from.j][i + from.i]);
          square += slope[a] * slope[a];
        }
        const PetscReal factor = square ? area * n * PetscPowReal(square, data->p / 2 - 1) : 0;
        for (int a = 0; a < 2; a++)
          for (int sign = -1; sign < 2; sign += 2) {
            const Corner end = sign > 0 ? TO[t][a] : FROM[t][a];
            if (is_owned(g, i + end.i, j + end.j) && !on_boundary(i + end.i, j + end.j, n))
              r[j + end.j][i + end.i] += sign * factor * slope[a];
          }
      }
  return 0;
}

/* ADDED FOR DUALTPD: the gradient on each triangle, its area, and the boundary's rows. */
static PetscErrorCode describe(DM grid) {
  DMDALocalInfo g;
  ISLocalToGlobalMapping numbering;
  Mat D;
  Vec weights;
  IS fixed;
  PetscInt row, count = 0, *boundary;

  PetscCall(DMDAGetLocalInfo(grid, &g));
  PetscCall(DMGetLocalToGlobalMapping(grid, &numbering));
  const PetscInt n = g.mx - 1;
  const PetscInt points = 2 * (PetscMin(g.xs + g.xm, n) - g.xs) * (PetscMin(g.ys + g.ym, n) - g.ys);
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, 2 * points, g.xm * g.ym, PETSC_DETERMINE,
                         PETSC_DETERMINE, 2, NULL, 2, NULL, &D));
  PetscCall(MatGetOwnershipRange(D, &row, NULL));
  PetscCall(PetscMalloc1(g.xm * g.ym, &boundary));
  for (PetscInt j = g.ys; j < g.ys + g.ym; j++)
    for (PetscInt i = g.xs; i < g.xs + g.xm; i++) {
      const PetscInt node = (j - g.gys) * g.gxm + i - g.gxs;
      if (on_boundary(i, j, n)) boundary[count++] = node;
      for (int k = 0; k < 4 && i < n && j < n; k++, row++) {
        const Corner from = FROM[k / 2][k % 2], to = TO[k / 2][k % 2];
        const PetscScalar values[2] = {-n, n};
        PetscInt ends[2] = {node + from.j * g.gxm + from.i, node + to.j * g.gxm + to.i};
        PetscCall(ISLocalToGlobalMappingApply(numbering, 2, ends, ends));
        PetscCall(MatSetValues(D, 1, &row, 2, ends, values, INSERT_VALUES));
      }
    }
  PetscCall(MatAssemblyBegin(D, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(D, MAT_FINAL_ASSEMBLY));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, points, PETSC_DETERMINE, &weights));
  PetscCall(VecSet(weights, 0.5 / n / n));
  PetscCall(ISLocalToGlobalMappingApply(numbering, count, boundary, boundary));
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, boundary, PETSC_OWN_POINTER, &fixed));

  /* The SNES would do too, but a nonlinear preconditioner sees only the DM. */
  PetscCall(PetscObjectCompose((PetscObject)grid, "dualtpd_D", (PetscObject)D));
  PetscCall(PetscObjectCompose((PetscObject)grid, "dualtpd_weights", (PetscObject)weights));
  PetscCall(PetscObjectCompose((PetscObject)grid, "dualtpd_fixed", (PetscObject)fixed));
  PetscCall(MatDestroy(&D));
  PetscCall(VecDestroy(&weights));
  PetscCall(ISDestroy(&fixed));
  return 0;
}

int main(int argc, char **argv) {
  Data data = {.p = 4, .epsilon = 1e-5, .f = 1, .tilt = 0};
  const char *names[] = {"-p", "-epsilon", "-f", "-tilt"};
  PetscReal *values[] = {&data.p, &data.epsilon, &data.f, &data.tilt}, sum, norm;
  PetscInt n = 64, steps;
  SNESConvergedReason reason;
  SNES snes;
  DM grid;
  Vec u, r;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int k = 0; k < 4; k++) PetscCall(PetscOptionsGetReal(NULL, NULL, names[k], values[k], NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX,
                         n + 1, n + 1, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, (void *)residual, &data));
  PetscCall(describe(grid)); /* ADDED FOR DUALTPD */

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(SNESSolve(snes, NULL, u));

  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(VecDuplicate(u, &r));
  PetscCall(SNESComputeFunction(snes, u, r));
  PetscCall(VecNorm(r, NORM_2, &norm));
  PetscCall(VecSum(u, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "reason %d steps %d residual %.2e integral %.9e\n",
                        (int)reason, (int)steps, (double)norm, (double)(sum / n / n)));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&u));
  PetscCall(SNESDestroy(&snes));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return reason <= 0;
}
