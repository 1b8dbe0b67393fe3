"""The names of a form's terms, for messages."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients

from ...runtime.errors import FormError, InputError

_MEASURES = {
    "cell": "dx",
    "exterior_facet": "ds",
    "exterior_facet_vert": "ds_v",
    "exterior_facet_top": "ds_t",
    "exterior_facet_bottom": "ds_b",
    "interior_facet": "dS",
    "interior_facet_vert": "dS_v",
    "interior_facet_horiz": "dS_h",
    "vertex": "dP",
}


@contextmanager
def naming(*names: str) -> Iterator[None]:
    """Turns any InputError from the block into a FormError with these terms' names."""
    try:
        yield
    except InputError as error:
        cause = re.sub("^(AlongAxis|FormDensity|FormFlux): ", "", str(error))  # not the user's
        raise FormError(f"cannot take the energy's term {listed(names)}: {cause}") from None


def listed(names: Any) -> str:
    return " + ".join(dict.fromkeys(names))


def pieces_of(integrand: Any) -> list[Any]:
    if isinstance(integrand, ufl.classes.Sum):
        return [piece for part in integrand.ufl_operands for piece in pieces_of(part)]
    return [integrand]


class _Unknown(ufl.Coefficient):
    """A coefficient that prints as `u` in messages. DOLFINx prints every function as `f`."""

    def __str__(self) -> str:
        return "u"


def name_of(piece: Any, u: Any, kind: str, tag: Any) -> str:
    text = str(ufl.replace(piece, {u: _Unknown(u.ufl_function_space())})).replace("+ -1 * ", "- ")
    measure = _MEASURES.get(kind, kind) + ("" if isinstance(tag, str | None) else f"({tag})")
    text = re.sub(r"\bv_0\b", "v", text.replace("conj(", "("))
    return f"`{textwrap.shorten(text, 200)}` * {measure}"


def terms_with(form: Any, u: Any, coefficient: Any) -> list[str]:
    """The names of the form's terms that contain this coefficient."""
    return [
        name_of(piece, u, integral.integral_type(), integral.subdomain_id())
        for integral in form.integrals()
        for piece in pieces_of(integral.integrand())
        if coefficient in extract_coefficients(piece)
    ]
