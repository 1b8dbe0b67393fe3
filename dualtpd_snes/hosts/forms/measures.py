"""Where a form is integrated, and by which quadrature its host would assemble the residual."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor

from .scalars import lowered

CELL = "cell"


@dataclass(frozen=True)
class Rule:
    """Quadrature on cells or facets. `kind` is UFL's integral type."""

    kind: str
    degree: int | tuple[int, ...]  # on an extruded cell, one for each of its two factors
    scheme: Any = "default"  # a name, or the library's own rule
    # Of the scheme "custom".
    points: tuple[tuple[float, ...], ...] = ()
    weights: tuple[float, ...] = ()


@dataclass(frozen=True)
class Region:
    """The cells or facets with a tag, or all but those of the tags `without`. As a `given` value,
    it is 1 inside and 0 outside."""

    kind: str
    tag: int | None = None
    without: tuple[int, ...] = ()

    @property
    def is_whole(self) -> bool:
        return self.tag is None and not self.without


def is_tabulated(kind: str) -> bool:
    return kind == CELL or kind.startswith("exterior_facet")


@dataclass(frozen=True)
class Compiler:
    """How a form compiler chooses quadrature rules. The defaults are those of FFCx."""

    parameters: Mapping[str, Any] = field(default_factory=dict)  # which metadata override
    # Whether it adds the untagged integrals to the tagged ones before it estimates a degree, and
    # lets a quadrature element set the rule of all integrals of its kind that state none.
    joins_regions: bool = False
    # The form for each field's test functions, if those are compiled one by one.
    blocks: Callable[[Any], Sequence[Any]] | None = None


@dataclass(frozen=True)
class Measure:
    """Integrals on one region, with one rule, or with one for each field's test functions."""

    region: Region
    integrals: tuple[Any, ...]
    rules: tuple[Rule, ...]


def measures_of(
    integrals: Iterable[Any], compiler: Compiler, residual_of: Callable[[Any], Any] = lambda f: f
) -> list[Measure]:
    """The compiler gives one rule to all integrals with the same tag and metadata."""
    alike: dict[tuple[str, str], dict[int | None, list[Any]]] = {}
    for integral in (integrals := list(integrals)):
        tags, metadata = integral.subdomain_id(), repr(sorted(integral.metadata().items()))
        by_tag = alike.setdefault((integral.integral_type(), metadata), {})
        for tag in tags if isinstance(tags, tuple) else [tags]:
            by_tag.setdefault(None if isinstance(tag, str) else int(tag), []).append(integral)

    def rules(own: list[Any]) -> tuple[Rule, ...]:
        form = residual_of(ufl.Form([each.reconstruct(subdomain_id="everywhere") for each in own]))
        blocks = compiler.blocks(form) if compiler.blocks else [form]
        same_kind = [each for each in integrals if each.integral_type() == own[0].integral_type()]
        elements = extract_elements(ufl.Form(same_kind if compiler.joins_regions else own))
        return tuple(_rule_of(block, own[0], elements, compiler) for block in blocks)

    found = []
    for (kind, _), by_tag in alike.items():
        untagged, without = by_tag.pop(None, []), list[Any]()
        usual = rules(untagged) if untagged else ()
        for tag, own in by_tag.items():
            joined = untagged if compiler.joins_regions else []
            if (own_rules := rules(own + joined)) != usual and joined:
                own, without = own + joined, [*without, tag]
            found.append(Measure(Region(kind, tag), tuple(own), own_rules))
        if untagged:
            found.append(Measure(Region(kind, None, tuple(without)), tuple(untagged), usual))
    return found


def _rule_of(residual: Any, like: Any, elements: Iterable[Any], compiler: Compiler) -> Rule:
    kind, metadata = like.integral_type(), {**compiler.parameters, **like.metadata()}
    if not isinstance(residual, ufl.Form) or residual.empty():
        return Rule(kind, 0)
    scheme, degree = metadata.get("quadrature_rule", "default"), metadata.get("quadrature_degree")
    scheme, custom = "default" if scheme == "auto" else scheme, None
    if scheme == "custom":
        custom = metadata["quadrature_points"], metadata["quadrature_weights"]
    is_stated = not (degree is None or isinstance(degree, str) or np.min(degree) < 0)
    for element in elements:
        if getattr(element, "has_custom_quadrature", False):
            custom = element.custom_quadrature()
        elif not is_stated and getattr(element, "family", str)() == "Quadrature":
            return Rule(kind, element.degree(), element.quadrature_scheme() or "default")
    if custom:
        points, weights = (np.asarray(each, dtype=float).tolist() for each in custom)
        return Rule(kind, 0, "custom", tuple(map(tuple, points)), tuple(weights))
    if not is_stated:
        degree = np.array(0)
        for each in lowered(residual).integrals():
            degree = np.maximum(degree, estimate_total_polynomial_degree(each))
        # That of the Jacobian's determinant, on cells that are not affine.
        degree = degree + np.array(compute_integrand_scaling_factor(like)[1])
        degree = np.minimum(degree, metadata.get("max_quadrature_degree", degree))
    degree = np.asarray(degree).tolist()
    return Rule(kind, tuple(degree) if isinstance(degree, list) else degree, scheme)


def integrals_of(integrand: Any, region: Region, rule: Rule, like: Any) -> list[Any]:
    """UFL integrals of this integrand with this region and rule, on the mesh of the integral
    `like` and with its tags."""
    metadata = {**like.metadata(), "quadrature_degree": rule.degree}
    if rule.scheme not in ("default", "custom"):
        metadata["quadrature_rule"] = rule.scheme
    places = [(1, "everywhere" if region.tag is None else region.tag)]
    return [
        like.reconstruct(sign * integrand, subdomain_id=tag, metadata=metadata)
        for sign, tag in places + [(-1, tag) for tag in region.without]
    ]
