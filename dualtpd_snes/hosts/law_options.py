"""The law that a SNES's options name."""

from __future__ import annotations

import os
from dataclasses import dataclass

from petsc4py import PETSc

from ..core.methods.options import COMPOSED, LAW, LAW_COEFFICIENTS, P
from ..core.methods.settings import Settings
from ..laws.base import Law
from ..laws.density import Density
from ..laws.named import law_by_name, takes_coefficients
from ..laws.power import LinearLaw, PowerLaw
from ..runtime.errors import InputError


def _settings(snes: PETSc.SNES) -> Settings:
    """The law's options: those in the database now, or else those that our type has read before."""
    settings = Settings(COMPOSED)
    settings.read(snes.getOptionsPrefix() or "")
    return settings if any(map(settings.is_given, COMPOSED)) else snes.getPythonContext().settings


def unused_law_options(snes: PETSc.SNES) -> list[str]:
    """A warning for each option that names a law, for a solve that reads no law from options."""
    return [
        f"-{snes.getOptionsPrefix() or ''}{option.name} has no effect: it names the law of a "
        "composed dualtpd_D, and this solve uses none."
        for option in filter(_settings(snes).is_given, COMPOSED)
    ]


@dataclass(frozen=True)
class LawOptions:
    prefix: str
    name: str | None
    p: float | None
    coefficients: tuple[float, ...] | None

    @classmethod
    def of(cls, snes: PETSc.SNES) -> LawOptions:
        prefix, settings = snes.getOptionsPrefix() or "", _settings(snes)
        return cls(prefix, settings[LAW], settings[P], settings[LAW_COEFFICIENTS])

    def law(self, components: int) -> Law | Density:
        law, p, coefficients = (self.prefix + option.name for option in COMPOSED)
        if self.coefficients and not takes_coefficients(self.name):
            raise InputError(f"-{coefficients} needs -{law} exponential, or a law of your own")
        if self.p and self.name not in (None, "power"):
            raise InputError(f"-{p} and -{law} each define the law; give only one")
        if self.p or self.name == "power":
            return PowerLaw(self.p or 2)
        if self.name is None:
            raise InputError(f"dualtpd_D is composed, but no law is named: give -{p} or -{law}")
        if self.name == "linear":
            return LinearLaw()
        if self.name == "total_variation":
            raise InputError(f"-{law} {self.name} has a kink, and so no residual in u alone")
        return law_by_name(self.name, self.coefficients or (), components, law, [os.getcwd()])
