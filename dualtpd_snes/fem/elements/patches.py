"""Equilibration of a flux on vertex patches.

The input is a field that has the right divergence or curl only when tested with the lowest-order
basis functions. A small problem on the cells round each vertex makes the divergence or curl exact,
so holes in the domain need no special care.

The method is Braess and Schoeberl's, and for the curl Gedicke, Geevers and Perugia's. All fields
here are those of the flat cells, with one value a cell.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ...native import compiled
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.parallel import Delivery
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets


class Patches:
    """The vertex patches of a mesh.

    Arrays (cells, d + 1) belong to each cell's vertices, or to the sides opposite them.
    """

    def __init__(self, mesh: Mesh, fixed: Facets) -> None:
        """On the `fixed` facets `u` is given, so its flux is free."""
        self._mesh, sides = mesh, mesh.sides
        self._sides, self._vertices = mesh.joined(mesh.dimension - 1), mesh.joined(0)
        flat, places = sides.of_cells.ravel(), np.arange(sides.of_cells.size, dtype=np.int32)
        first, last = np.empty((2, sides.layout.size), np.int32)
        first[flat[::-1]], last[flat] = places[::-1], places
        self._partners = (first + last.astype(np.int64)).take(flat) - places
        self._lone = np.flatnonzero(self._partners == places)
        is_fixed = np.zeros(sides.layout.size, bool)
        is_fixed[sides.of_cells[fixed.cells, fixed.sides]] = True
        self.is_fixed: Bools = self._sides.on_any_rank(is_fixed)[sides.of_cells]

    def across(self, values: Floats, are_sizes: bool = False) -> Floats:
        """For each side of each cell, the neighbouring cell's value at that side, or 0. Values
        change sign across antiperiodic sides, unless they `are_sizes`."""
        layout, flat = self._sides.unsigned if are_sizes else self._sides, values.ravel()
        result, sides = flat.take(self._partners), self._mesh.sides.of_cells.ravel()[self._lone]
        is_first = (sides < layout.owned) & ~np.isin(sides, layout.copies)
        for sends in (is_first, ~is_first):
            sent = layout.zeros()
            sent[sides[sends]] = flat[self._lone[sends]]
            result[self._lone[~sends]] = layout.summed(sent)[sides[~sends]]
        return result.reshape(values.shape)

    def fixed_sides(self) -> Facets:
        """The fixed facets, with the inner ones as sides of both their cells."""
        cells, sides = np.nonzero(self.is_fixed)
        is_outer = self.across(1.0 * self.is_fixed, are_sizes=True)[cells, sides] == 0
        return Facets(cells, sides, np.zeros_like(cells), is_outer)

    def side_fluxes(
        self, field: Floats, loads: Floats, given: Floats, ease: Floats, leaks: Facets | None = None
    ) -> Floats:
        """Outward fluxes through each cell's sides that are near the `field`'s, and sum to
        `-loads`.

        The two fluxes at a side add up to the `given` value there. A cell takes corrections in
        proportion to its `ease`. The facets `leaks` take any equilibrium residual at their
        vertices.
        """
        mesh, d = self._mesh, self._mesh.dimension
        own, conductances = np.empty((2, *mesh.cells.shape))
        for run in chunks(len(own)):
            (gradients, volumes), arms = mesh.geometry(run), self._mesh.arms(run)
            own[run] = np.einsum("cvi,ci->cv", gradients, -d * volumes[:, None] * field[run])
            conductances[run] = (ease[run] * volumes)[:, None] / np.einsum(
                "cvi,cvi->cv", arms, arms
            )
        beyond = self.across(conductances, are_sizes=True)
        trust = beyond / np.maximum(conductances + beyond, 1e-300)
        fluxes = given + trust * (own - given) - (1 - trust) * self.across(own - given)
        fluxes[self.is_fixed], trust[self.is_fixed] = own[self.is_fixed], 1
        conductances *= trust

        sources = -(own + _others(fluxes)) / d - loads[:, None] / (d + 1)
        if leaks is not None:
            self._leak(leaks, fluxes, sources)
        pressures = _others(self._potentials(conductances, sources))
        return fluxes + conductances * (pressures - ~self.is_fixed * self.across(pressures))

    def _leak(self, leaks: Facets, fluxes: Floats, sources: Floats) -> None:
        areas = np.zeros(fluxes.shape)
        areas[leaks.cells, leaks.sides] = np.linalg.norm(self._mesh.facet_normals(leaks), axis=1)
        excess = self._at_vertices(sources)
        area, grounds = (self._at_vertices(_others(each), True) for each in (areas, self.is_fixed))
        densities = np.divide(
            excess, area, out=np.zeros_like(area), where=(area > 0) & (grounds == 0)
        )
        sources -= densities[self._mesh.cells] * _others(areas)
        fluxes += areas * _others(densities[self._mesh.cells])

    def _at_vertices(self, values: Floats, are_sizes: bool = False) -> Floats:
        """The sums over each vertex's cells."""
        mesh, layout = self._mesh, self._vertices.unsigned if are_sizes else self._vertices
        return layout.summed(np.bincount(mesh.cells.ravel(), values.ravel(), len(mesh.points)))

    def mean_of(self, fluxes: Floats, volumes: Floats) -> Floats:
        """Each cell's mean of the Raviart-Thomas field with these outward fluxes."""
        means = np.empty((len(volumes), self._mesh.dimension))
        for run in chunks(len(means)):
            means[run] = np.einsum("cv,cvi->ci", fluxes[run], self._mesh.arms(run))
        return means / (-self._mesh.dimension * volumes[:, None])

    def without_divergence(self, field: Floats, inside: Bools, volumes: Floats) -> Floats:
        """The cell means of a divergence-free current near `field`, which does not cross the
        surface of the cells `inside`."""
        zeros = np.zeros(self.is_fixed.shape)
        return self.mean_of(self.side_fluxes(field, zeros[:, 0], zeros, 1.0 * inside), volumes)

    def with_curl(self, field: Floats, curl: Floats, cost: Floats) -> Floats:
        """The cell means of an edge-element field near `field` that has this `curl`, and no
        tangential part on the free boundary. `cost` weights the change in each cell."""
        mesh, links = self._mesh, 1.0 * ~self.is_fixed
        jumps, sources = self.tangential_jumps(field, curl), np.empty(mesh.cells.shape)
        for run in chunks(len(sources)):
            arms = self._mesh.arms(run)
            # From the middle of side s to vertex v is arms[v] + arms[s] / 3.
            products = jumps[run] @ arms.swapaxes(1, 2)
            diagonal = np.einsum("css->cs", products)
            sources[run] = diagonal - products.sum(axis=1) - _others(diagonal) / 3
        potentials = self._potentials(links, sources)

        outer = mesh.facets.select(mesh.facets.exterior)
        is_held = np.zeros(len(mesh.points), bool)
        is_held[mesh.facet_vertices(outer.select(~self.is_fixed[outer.cells, outer.sides]))] = True
        weighted = self._at_vertices(cost[:, None] * potentials)
        total = self._at_vertices(np.repeat(cost, 4), are_sizes=True)
        potentials -= (weighted / total * ~self._vertices.on_any_rank(is_held))[mesh.cells]
        result = field.copy()
        for run in chunks(len(result)):
            result[run] += np.einsum("cv,cvi->ci", potentials[run], mesh.geometry(run)[0])
        return result

    def tangential_jumps(self, field: Floats, curl: Floats) -> Floats:
        """The field's tangential jump at the middle of each free side, an array (cells, 4, 3)."""
        jumps = np.empty((3, *self.is_fixed.shape))
        for run in chunks(len(field)):
            at_middles = field[run, None] - np.cross(curl[run, None], self._mesh.arms(run)) / 6
            jumps[:, run] = at_middles.transpose(2, 0, 1)
        beyond = np.stack([self.across(each) for each in jumps], axis=2)
        for periodic in self._mesh.labels.periodic_boundaries:
            rotation = periodic.motion.rotation
            for marks, turn in ((periodic.first, rotation), (periodic.second, rotation.T)):
                own = self._mesh.marked(marks)
                beyond[own.cells, own.sides] = beyond[own.cells, own.sides] @ turn
        jumps = (jumps.transpose(1, 2, 0) - beyond) * ~self.is_fixed[:, :, None]
        for run in chunks(len(field)):
            normals = self._mesh.geometry(run)[0]
            normal_parts = np.einsum("csi,csi->cs", jumps[run], normals)
            jumps[run] -= (normal_parts / np.einsum("csi,csi->cs", normals, normals))[
                :, :, None
            ] * normals
        return jumps

    def _potentials(self, conductances: Floats, sources: Floats) -> Floats:
        """Solves each vertex patch as a resistor network, whose nodes are the patch's cells. A
        patch that spans ranks or periodic sides is sent to one rank."""
        mesh, signs = self._mesh, self._vertices.signs()
        names = self._sides.original_numbers().take(mesh.sides.of_cells)
        names[self.is_fixed] = -1
        is_spread = np.zeros(len(mesh.points), bool)
        is_spread[self._vertices.copies] = True
        is_spread = self._vertices.on_any_rank(is_spread)
        is_spread[mesh.shared_vertices] = True
        patches = np.where(is_spread, -1, np.arange(len(is_spread))).astype(np.int32)[mesh.cells]
        potentials = _solved(patches, names, conductances, sources)

        cells, corners = np.nonzero(patches < 0)
        vertices, names = mesh.cells[cells, corners], names[cells]
        flips = np.zeros(names.shape, bool)
        if mesh.labels.periodic_boundaries:
            # Across one layer of cells, a side may hold a vertex and its periodic image.
            keys = mesh.vertex_keys()[mesh.cells[cells]]
            is_lower = keys < keys[np.arange(len(keys)), corners, None]
            names = np.where(names < 0, -1, 4 * names + _others(is_lower).astype(np.int64))
            flips = (self._sides.signs()[mesh.sides.of_cells[cells]] < 0) & (
                signs[vertices, None] == 0
            )
        # Round the axis of odd sectors, the network closes with a second and opposite one.
        on_axis = np.flatnonzero(signs[vertices] == 0)
        rows = np.append(np.arange(len(cells)), on_axis)
        is_second = np.arange(len(rows)) >= len(cells)
        factors = np.where(is_second | (signs[vertices[rows]] < 0), -1.0, 1.0)
        values = factors * _solved_together(
            mesh.comm,
            self._vertices.original_numbers()[vertices[rows]],
            corners[rows],
            2 * names[rows] + (flips[rows] ^ is_second[:, None]),
            conductances[cells[rows]],
            factors[:, None] * sources[cells[rows]],
        )
        values[on_axis] = (values[on_axis] + values[is_second]) / 2
        potentials[cells, corners] = values[: len(cells)]
        return potentials


def _solved_together(
    comm: MPI.Comm,
    vertices: Ints,
    corners: Ints,
    sides: Ints,
    conductances: Floats,
    sources: Floats,
) -> Floats:
    """Solves the patches that span ranks. Row `i` is a cell whose corner `corners[i]` is the vertex
    with the global number `vertices[i]`."""
    delivery = Delivery(comm, vertices % comm.size)
    vertices, corners, *arrived = map(
        delivery.send, (vertices, corners, sides, conductances, sources)
    )
    patches, rows = np.full((len(corners), sides.shape[1]), -1, np.int32), np.arange(len(corners))
    patches[rows, corners] = np.unique(vertices, return_inverse=True)[1]
    return delivery.reply(_solved(patches, *arrived)[rows, corners])


def _others(values: Floats | Bools) -> Floats:
    """For each column, the sum of the other ones."""
    return np.asarray(values @ (1 - np.eye(values.shape[1])))


def _solved(patches: Ints, sides: Ints, conductances: Floats, sources: Floats) -> Floats:
    """The potentials of this rank's patches. A corner whose patch is negative keeps its source."""
    count, values = int(patches.max(initial=-1)) + 1, sources.copy()
    starts, around = np.zeros(count + 1, np.int64), np.empty(patches.size, np.int32)
    compiled.cells_around(patches.size, 1, patches, count, starts, around)
    if compiled.solve_patches(count, patches.shape[1], starts, around, sides, conductances, values):
        raise MemoryError
    return values
