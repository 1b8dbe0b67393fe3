/* An ordinary PETSc program that knows nothing of DualTPD: the mixed p-Laplacian on the unit
   square with f = 1. Each node holds u, and sigma on the two triangles to its upper right.
   docs/hosts.md shows how to build it, and to run it with -dll_append. */
#include <petscdmda.h>
#include <petscsnes.h>

typedef struct {
  PetscScalar sigma[4], u;
} Node;

/* Component c of sigma belongs to the difference of u between these two corners of its square. */
static const int TAIL[4][2] = {{0, 0}, {1, 0}, {0, 1}, {0, 0}};
static const int HEAD[4][2] = {{1, 0}, {1, 1}, {1, 1}, {0, 1}};

#define FOR_NODES(g) \
  for (PetscInt j = g->ys; j < g->ys + g->ym; j++) \
    for (PetscInt i = g->xs; i < g->xs + g->xm; i++)
#define AT(a, corner, sign) a[j + sign * corner[1]][i + sign * corner[0]]
#define ENTRY(corner, sign, field) \
  (MatStencil) { .j = j + sign * corner[1], .i = i + sign * corner[0], .c = field }

static PetscReal size_of(const Node *node, int c) {
  return PetscMax(PetscHypotReal(node->sigma[c], node->sigma[c ^ 1]), 1e-100);
}

static PetscErrorCode residual(DMDALocalInfo *g, Node **x, Node **f, PetscReal *p) {
  const PetscInt n = g->mx - 1;
  const PetscReal w = 0.5 / n / n, q = *p / (*p - 1);
  FOR_NODES(g) {
    const PetscBool inside = (PetscBool)(i && j && i < n && j < n);
    f[j][i].u = inside ? -2 * w : x[j][i].u;
    for (int c = 0; c < 4; c++) {
      f[j][i].sigma[c] = x[j][i].sigma[c];
      if (i == n || j == n) continue;
      f[j][i].sigma[c] *= w * PetscPowReal(size_of(&x[j][i], c), q - 2);
      f[j][i].sigma[c] -= w * n * (AT(x, HEAD[c], 1).u - AT(x, TAIL[c], 1).u);
      if (inside) f[j][i].u += w * n * (AT(x, HEAD[c], -1).sigma[c] - AT(x, TAIL[c], -1).sigma[c]);
    }
  }
  return 0;
}

static PetscErrorCode jacobian(DMDALocalInfo *g, Node **x, Mat J, Mat P, PetscReal *p) {
  const PetscInt n = g->mx - 1;
  const PetscReal w = 0.5 / n / n, q = *p / (*p - 1), one = 1, pair[2] = {w * n, -w * n};
  FOR_NODES(g) {
    const PetscBool inside = (PetscBool)(i && j && i < n && j < n);
    const MatStencil u = {.j = j, .i = i, .c = 4};
    if (!inside) PetscCall(MatSetValuesStencil(P, 1, &u, 1, &u, &one, INSERT_VALUES));
    for (int c = 0; c < 4; c++) {
      const MatStencil row = {.j = j, .i = i, .c = c}, other = {.j = j, .i = i, .c = c ^ 1};
      if (i == n || j == n) {
        PetscCall(MatSetValuesStencil(P, 1, &row, 1, &row, &one, INSERT_VALUES));
        continue;
      }
      const PetscReal size = size_of(&x[j][i], c), scale = w * PetscPowReal(size, q - 2);
      const PetscReal a = x[j][i].sigma[c] / size, b = x[j][i].sigma[c ^ 1] / size;
      const PetscReal values[4] = {scale * (1 + (q - 2) * a * a), scale * (q - 2) * a * b, w * n, -w * n};
      const MatStencil columns[4] = {row, other, ENTRY(TAIL[c], 1, 4), ENTRY(HEAD[c], 1, 4)};
      const MatStencil fluxes[2] = {ENTRY(HEAD[c], -1, c), ENTRY(TAIL[c], -1, c)};
      PetscCall(MatSetValuesStencil(P, 1, &row, 4, columns, values, INSERT_VALUES));
      if (inside) PetscCall(MatSetValuesStencil(P, 1, &u, 2, fluxes, pair, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  return 0;
}

int main(int argc, char **argv) {
  PetscInt n = 64, steps;
  PetscReal p = 4, sum;
  DM grid;
  SNES snes;
  Vec x;
  SNESConvergedReason reason;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-p", &p, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_BOX,
                         n + 1, n + 1, PETSC_DECIDE, PETSC_DECIDE, 5, 1, NULL, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, (void *)residual, &p));
  PetscCall(DMDASNESSetJacobianLocal(grid, (void *)jacobian, &p));
  PetscCall(DMCreateGlobalVector(grid, &x));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));

  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(SNESGetIterationNumber(snes, &steps));
  PetscCall(VecStrideNorm(x, 4, NORM_1, &sum));
  /* At the minimum, the energy is -(1 - 1/p) f.u. */
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "reason %d steps %d energy %.9e\n", (int)reason,
                        (int)steps, (double)((1 / p - 1) * sum / n / n)));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&x));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  return reason <= 0;
}
