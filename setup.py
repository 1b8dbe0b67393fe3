"""Builds the two C libraries, and ships the options files and meshes inside the package."""

import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

NATIVE = Path("dualtpd_snes/native")


class PlainLibraries(build_ext):
    """Neither library is a Python module, and PETSc derives a symbol from the file's name."""

    def get_ext_filename(self, name: str) -> str:
        return str(Path(*name.split("."))) + ".so"


class WithShippedFiles(build_py):
    def run(self) -> None:
        super().run()
        for folder in ("options", "meshes"):
            self.copy_tree(folder, str(Path(self.build_lib, "dualtpd_snes", "shipped", folder)))


setup(
    cmdclass={"build_ext": PlainLibraries, "build_py": WithShippedFiles},
    ext_modules=[
        # It needs no PETSc headers, so one wheel serves every PETSc.
        Extension(
            "dualtpd_snes.native.libdualtpd",
            [str(NATIVE / "register.c"), str(NATIVE / "find_python.c")],
            define_macros=[("BUILT_FOR", '"python{}.{}"'.format(*sys.version_info))],
            libraries=["dl"],
        ),
        Extension(
            "dualtpd_snes.native.libdualtpd_kernels",
            sorted(map(str, NATIVE.glob("kernels/*.c"))),
            depends=sorted(map(str, NATIVE.glob("kernels/*.h"))),
            extra_compile_args=["-O3", "-std=c11", "-fno-math-errno", "-fno-trapping-math"],
            libraries=["m"],
        ),
    ],
)
