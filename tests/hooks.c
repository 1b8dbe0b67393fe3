/* A C host with an update and a convergence test of its own: sigma^3 = 2 u, 2 sigma = 16. */
#include <petscsnes.h>

static int updates, tests;

static PetscErrorCode residual(SNES snes, Vec x, Vec f, void *context) {
  const PetscScalar *v;
  PetscScalar *r;
  PetscCall(VecGetArrayRead(x, &v));
  PetscCall(VecGetArray(f, &r));
  r[0] = v[0] * v[0] * v[0] - 2 * v[1], r[1] = 2 * v[0] - 16;
  PetscCall(VecRestoreArrayRead(x, &v));
  return VecRestoreArray(f, &r);
}

static PetscErrorCode jacobian(SNES snes, Vec x, Mat J, Mat P, void *context) {
  const PetscScalar *v;
  PetscCall(VecGetArrayRead(x, &v));
  const PetscScalar entries[] = {3 * v[0] * v[0], -2, 2, 0};
  const PetscInt both[] = {0, 1};
  PetscCall(VecRestoreArrayRead(x, &v));
  PetscCall(MatSetValues(J, 2, both, 2, both, entries, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode update(SNES snes, PetscInt step) { return updates++, 0; }

static PetscErrorCode test(SNES snes, PetscInt step, PetscReal x, PetscReal change, PetscReal f,
                           SNESConvergedReason *reason, void *context) {
  tests++;
  *reason = step == 3 ? SNES_CONVERGED_ITS : SNES_CONVERGED_ITERATING;
  return 0;
}

int main(int argc, char **argv) {
  SNES snes;
  Mat J;
  Vec x, f;
  PetscReal u;
  SNESConvergedReason reason;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, 2, 2, 2, NULL, &J));
  PetscCall(MatCreateVecs(J, &x, &f));
  PetscCall(SNESCreate(PETSC_COMM_SELF, &snes));
  PetscCall(SNESSetFunction(snes, f, residual, NULL));
  PetscCall(SNESSetJacobian(snes, J, J, jacobian, NULL));
  PetscCall(SNESSetUpdate(snes, update));
  PetscCall(SNESSetConvergenceTest(snes, test, NULL, NULL));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));
  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(VecMax(x, NULL, &u));
  printf("reason %d updates %d tests %d u %g\n", (int)reason, updates, tests, (double)u);
  PetscCall(SNESDestroy(&snes));
  return PetscFinalize();
}
