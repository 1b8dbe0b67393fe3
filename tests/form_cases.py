"""Small meshes, spaces and conditions with the same calls in DOLFINx and Firedrake."""

import importlib.util
import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from support import WORLD

NAMES = [name for name in ("dolfinx", "firedrake") if importlib.util.find_spec(name)]
if not NAMES:
    pytest.skip("needs DOLFINx or Firedrake", allow_module_level=True)

import ufl  # noqa: E402
from form_libraries import LU, Dolfinx, Firedrake  # noqa: E402

# The sides of the unit square, by Firedrake's numbers.
SIDES = {1: (0, 0), 2: (0, 1), 3: (1, 0), 4: (1, 1)}
NEWTON = {**LU, "snes_rtol": 1e-11, "snes_atol": 1e-13, "snes_linesearch_type": "bt"}


class InFiredrake(Firedrake):
    def square(self, n=8):
        self.mesh = mesh = self.module.UnitSquareMesh(n, n)
        self.dx, self.ds, self.dS = ufl.dx(mesh), ufl.ds(mesh), ufl.dS(mesh)
        return ufl.SpatialCoordinate(mesh)

    def function(self, *elements):
        fd, mesh = self.module, self.mesh
        spaces = [
            fd.VectorFunctionSpace(mesh, family, degree, *size)
            if size
            else fd.FunctionSpace(mesh, family, degree)
            for family, degree, *size in elements or [("Lagrange", 1)]
        ]
        u = fd.Function(fd.MixedFunctionSpace(spaces) if spaces[1:] else spaces[0])
        return u, fd.TestFunction(u.function_space())

    def constant(self, value):
        return self.module.Constant(value)

    def held(self, u, sides=(1, 2, 3, 4), value=0, part=None):
        V = u.function_space()
        value = ufl.as_vector(value) if np.ndim(value) else value
        return [self.module.DirichletBC(V if part is None else V.sub(part), value, sides)]


class InDolfinx(Dolfinx):
    def square(self, n=8):
        from dolfinx import mesh
        from spaces import at

        self.mesh = own = mesh.create_unit_square(WORLD, n, n)
        facets = [mesh.locate_entities_boundary(own, 1, at(*place)) for place in SIDES.values()]
        numbers, tags = np.concatenate(facets), np.repeat(list(SIDES), [len(f) for f in facets])
        order = np.argsort(numbers)
        tags = mesh.meshtags(own, 1, numbers[order], tags[order].astype(np.int32))
        self.dx, self.dS = ufl.dx(own), ufl.dS(own)
        self.ds = ufl.Measure("ds", own, subdomain_data=tags)
        return ufl.SpatialCoordinate(own)

    def function(self, *elements):
        from spaces import space

        u = self.module.Function(space(self.mesh, *elements or [("Lagrange", 1)]))
        return u, ufl.TestFunction(u.function_space)

    def constant(self, value):
        return self.module.Constant(self.mesh, np.array(value, float))

    def held(self, u, sides=(1, 2, 3, 4), value=0, part=None):
        from spaces import at, held

        return [held(u.function_space, at(*SIDES[side]), value, part) for side in sides]


def library():
    return InDolfinx() if NAMES[0] == "dolfinx" else InFiredrake()


@contextmanager
def our_warnings():
    """The list is filled at the end, on every rank."""
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
    found += WORLD.bcast([str(w.message) for w in caught if str(w.message).startswith("dualtpd")])
