! A PetscFE program in Fortran: -(|u'|^2 u')' = 1 on (0, 1), with u = 0 at both ends.
! PETSc has no Fortran binding for pointwise functions, so those calls go through C's.
#include <petsc/finclude/petscdmlabel.h>
#include <petsc/finclude/petscsnes.h>
#define ARGUMENTS dim, nf, na, uo, uxo, u, ut, ux, ao, axo, a, at, ax, t, x, nc, c, f
module rod
  use iso_c_binding
  implicit none
  interface
    subroutine set_residual(ds, field, f0, f1) bind(C, name='PetscDSSetResidual')
      import
      integer(c_intptr_t), value :: ds
      PetscInt, value :: field
      type(c_funptr), value :: f0, f1
    end subroutine
    subroutine add_boundary(dm, kind, name, label, nv, values, field, nc, components, g, gt, context, number) &
      bind(C, name='DMAddBoundary')
      import
      integer(c_intptr_t), value :: dm, label
      integer(c_int), value :: kind
      character(c_char) :: name(*)
      PetscInt, value :: nv, field, nc
      PetscInt :: values(*)
      type(c_funptr), value :: g, gt
      type(c_ptr), value :: components, context, number
    end subroutine
    subroutine set_function(dm, f, context) bind(C, name='DMSNESSetFunctionLocal')
      import
      integer(c_intptr_t), value :: dm
      type(c_funptr), value :: f
      type(c_ptr), value :: context
    end subroutine
    subroutine assemble() bind(C, name='DMPlexSNESComputeResidualFEM')
    end subroutine
  end interface
contains
  subroutine source(ARGUMENTS) bind(C)
    PetscInt, value :: dim, nf, na, nc
    type(c_ptr), value :: uo, uxo, u, ut, ux, ao, axo, a, at, ax, x, c
    real(c_double), value :: t
    real(c_double) :: f(1)
    f = -1
  end subroutine

  subroutine flux(ARGUMENTS) bind(C)
    PetscInt, value :: dim, nf, na, nc
    type(c_ptr), value :: uo, uxo, u, ut, ao, axo, a, at, ax, x, c
    real(c_double), value :: t
    real(c_double) :: ux(dim), f(dim)
    f = sum(ux**2)*ux
  end subroutine
end module

program main
  use petscsnes
  use rod
  implicit none
  DM :: mesh
  DMLabel :: ends
  PetscFE :: element
  PetscDS :: system
  SNES :: solver
  Vec :: u
  PetscInt, parameter :: zero = 0, one = 1, by_default = -1
  PetscReal :: peak
  PetscErrorCode :: ierr
  character(40) :: line

  PetscCallA(PetscInitialize(ierr))
  PetscCallA(DMCreate(PETSC_COMM_WORLD, mesh, ierr))
  PetscCallA(DMSetType(mesh, DMPLEX, ierr))
  PetscCallA(DMSetFromOptions(mesh, ierr))
  PetscCallA(PetscFECreateDefault(PETSC_COMM_SELF, one, one, PETSC_TRUE, 'u_', by_default, element, ierr))
#if PETSC_VERSION_LT(3, 23, 0)
  PetscCallA(DMSetField(mesh, zero, PETSC_NULL_DMLABEL, element, ierr))
#else
  PetscCallA(DMSetField(mesh, zero, PETSC_NULL_DMLABEL, PetscObjectCast(element), ierr))
#endif
  PetscCallA(DMCreateDS(mesh, ierr))
  PetscCallA(DMGetDS(mesh, system, ierr))
  PetscCallA(DMGetLabel(mesh, 'marker', ends, ierr))
  call set_residual(transfer(system, 0_c_intptr_t), zero, c_funloc(source), c_funloc(flux))
  call add_boundary(transfer(mesh, 0_c_intptr_t), 1_c_int, 'ends'//c_null_char, transfer(ends, 0_c_intptr_t), &
                    one, [one], zero, zero, c_null_ptr, c_null_funptr, c_null_funptr, c_null_ptr, c_null_ptr)
  call set_function(transfer(mesh, 0_c_intptr_t), c_funloc(assemble), c_null_ptr)
  PetscCallA(DMCreateGlobalVector(mesh, u, ierr))
  PetscCallA(SNESCreate(PETSC_COMM_WORLD, solver, ierr))
  PetscCallA(SNESSetDM(solver, mesh, ierr))
  PetscCallA(SNESSetFromOptions(solver, ierr))
  PetscCallA(SNESSolve(solver, PETSC_NULL_VEC, u, ierr))
  PetscCallA(VecNorm(u, NORM_INFINITY, peak, ierr))
  write (line, '(a, f14.12, a)') 'peak ', peak, new_line('a')
  PetscCallA(PetscPrintf(PETSC_COMM_WORLD, trim(line), ierr))
  PetscCallA(VecDestroy(u, ierr))
  PetscCallA(SNESDestroy(solver, ierr))
  PetscCallA(DMDestroy(mesh, ierr))
  PetscCallA(PetscFinalize(ierr))
end program
