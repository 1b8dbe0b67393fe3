"""`D` and the weights at the points where PETSc calls a form's functions."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.mapped import MappedOperator
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import InputError
from .calls import Address, Rule, cells_behind, stratum, values_at
from .forms import Form
from .pointwise import Column, Recording
from .unknowns import Unknowns

_LEAST_WEIGHT = 1e-100


class Places:
    """The cells or faces of a recording that have an active point, in the order of the calls."""

    def __init__(self, unknowns: Unknowns, recording: Recording, is_active: Bools) -> None:
        form, plex = recording.form, unknowns.plex
        self._unknowns, self._is_flux, self._field = unknowns, form.is_flux, form.field
        self._rule = rule = Rule(form.element, form.is_boundary)
        count = len(rule.weights)
        if len(recording) % count:
            raise _lost(form)
        # The rule on an interval's ends has points without a weight.
        is_active = is_active.reshape(-1, count) & (np.abs(rule.weights) > _LEAST_WEIGHT)
        used = np.flatnonzero(is_active.any(axis=1))
        self.is_active = is_active[used]
        # The calls that stand for the points. Where `D` is zero, any other one will do.
        calls = count * used[:, None] + np.arange(count)
        self.points = np.where(
            self.is_active, calls, is_active.argmax() if len(used) else 0
        ).ravel()

        candidates = _candidates(plex, form) if len(used) else used
        x, jacobians = rule.geometry(plex, candidates)
        recorded = recording.column(Column.PLACE).reshape(-1, count, recording.space)
        which = _matched(form, x, recorded, used)
        cells, self._kinds = candidates[which], np.zeros(len(used), np.uint8)
        if form.is_boundary:
            cells, self._kinds = cells_behind(plex, cells)
        self._cells, self._dofs = cells, unknowns.of(cells, rule.values.shape[2], form.field)
        self._measure(jacobians[which])

    def _measure(self, jacobians: Floats) -> None:
        change = np.abs(jacobians - jacobians[:, :1]).max(axis=(1, 2, 3), initial=0)
        is_straight = change <= 1e-13 * np.abs(jacobians[:, 0]).max(axis=(1, 2), initial=0)
        # A straight cell has one map for all its points.
        has_map = ~(is_straight & self.is_active.all(axis=1))[:, None].repeat(jacobians.shape[1], 1)
        has_map[:, 0] = True
        self._has_map, own = has_map, jacobians[has_map]
        is_square = own.shape[1] == own.shape[2]
        metric = own if is_square else own.swapaxes(1, 2) @ own
        volumes = np.abs(np.linalg.det(metric)) ** (1 if is_square else 0.5)
        volumes = volumes[np.cumsum(has_map) - 1].reshape(has_map.shape)
        self.weights = np.where(self.is_active, volumes * self._rule.weights, volumes).ravel()
        if self._is_flux:
            inverses = np.linalg.inv(metric)
            self._inverses = inverses if is_square else inverses @ own.swapaxes(1, 2)

    def operator(self, basis: Floats | None, is_reversed: Bools | None = None) -> MappedOperator:
        """`D` at these points, with its components in `basis`. A face that `is_reversed` has its
        points in the opposite order."""
        values, components = self._rule.values, self._rule.values.shape[3]
        if self._is_flux:
            values = self._rule.gradients.reshape(*values.shape[:3], -1)
            count, reference, space = self._inverses.shape
            maps = np.einsum("ab,prs->pasbr", np.eye(components), self._inverses)
            maps = maps.reshape(count, components * space, components * reference)
            maps = maps if basis is None else basis @ maps
        else:
            maps = np.tile(np.eye(components), (self._has_map.sum(), 1, 1))
        maps = np.ascontiguousarray(maps)
        maps[~self.is_active[self._has_map]] = 0
        kinds = self._kinds + (0 if is_reversed is None else len(values) * is_reversed)
        tables = self._rotated(np.concatenate([values, values[:, ::-1]]).swapaxes(2, 3))
        return self._mapped(self._dofs, kinds, tables, maps)

    def _rotated(self, tables: Floats) -> Floats:
        rotation = self._unknowns.rotation
        if rotation is None or len(rotation) != self._rule.values.shape[3]:
            return tables
        return np.asarray(tables @ np.kron(np.eye(tables.shape[3] // len(rotation)), rotation))

    def _mapped(
        self, dofs: Ints, kinds: np.ndarray, tables: Floats, maps: Floats
    ) -> MappedOperator:
        starts = np.append(0, np.cumsum(self._has_map.sum(axis=1)))
        return MappedOperator(
            self._unknowns.layout, dofs, kinds.astype(np.uint8), tables, starts, maps
        )

    def divergence_and(self, element: Address) -> tuple[MappedOperator, Ints, Floats]:
        """At the points of an `f1`, the operator `(div u, p)`, where `p` is the other field and has
        this element. Also that field's unknowns in each cell, and their values for `p = 1`."""
        slopes = self._rule.gradients.reshape(*self._rule.values.shape[:3], -1).swapaxes(2, 3)
        values = values_at(element, self._rule.points)[:, :, 0]
        (_, count, rows, width), others = slopes.shape, values.shape[1]
        tables = np.zeros((1, count, rows + 1, width + others))
        tables[:, :, :rows, :width], tables[0, :, rows, width:] = self._rotated(slopes), values
        maps = np.zeros((len(self._inverses), 2, rows + 1))
        maps[:, 0, :rows] = self._inverses.swapaxes(1, 2).reshape(len(maps), rows)
        maps[:, 1, rows] = 1
        dofs = self._unknowns.of(self._cells, others, 1 - self._field)
        operator = self._mapped(np.hstack([self._dofs, dofs]), self._kinds, tables, maps)
        return operator, dofs, np.linalg.pinv(values).sum(axis=1).round(12)


def _lost(form: Form) -> InputError:
    return InputError(f"the PetscDS's {form.name} is not called at its element's quadrature points")


def _candidates(plex: PETSc.DM, form: Form) -> Ints:
    start, stop = plex.getHeightStratum(int(form.is_boundary))
    if form.is_boundary:
        marked = np.unique(np.concatenate([stratum(*key) for key in form.keys]))
    else:
        marked = stratum(form.cells, 1) if form.cells else np.arange(start, stop)
    return marked[(marked >= start) & (marked < stop)]


def _matched(form: Form, x: Floats, recorded: Floats, used: Ints) -> Ints:
    """For these recorded cells or faces, the one of `x` with the same points."""
    allowed = 1e-11 * np.abs(x).max(initial=0)
    if not len(used) or x.shape == recorded.shape and np.abs(x - recorded).max() <= allowed:
        return used
    from scipy.spatial import cKDTree

    if not len(x):
        raise _lost(form)
    which: Ints = cKDTree(x.mean(axis=1)).query(recorded[used].mean(axis=1))[1]
    if np.abs(x[which] - recorded[used]).max() > allowed:
        raise _lost(form)
    return which
