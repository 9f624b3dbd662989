"""Compiles ext/. Everything else is declared in pyproject.toml."""

import os
import shutil
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("ext")
HEADERS = sorted(SOURCES.rglob("*.h"))
# Cython finds a cimported module by its full name, so this has ext/ as searchnode/native.
INCLUDED = Path("build/include")
CORES = os.cpu_count() or 1
OPTIMIZATION = os.environ.get("SEARCHNODE_OPTIMIZATION", "-O3 -g0").split()


class BuildChanged(build_ext):
    """For an editable install, pip builds in a new folder each time, and so would compile all."""

    def run(self) -> None:
        self.is_in_tree = self.inplace or self.editable_mode
        super().run()

    def build_extension(self, extension: Extension) -> None:
        built = Path(self.get_ext_filename(extension.name))
        inputs = map(Path, [*extension.sources, *extension.depends])
        newest = max(each.stat().st_mtime for each in inputs)
        if self.is_in_tree and built.exists() and built.stat().st_mtime > newest:
            target = Path(self.get_ext_fullpath(extension.name))
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(built, target)
        else:
            super().build_extension(extension)


package = INCLUDED / "searchnode/native"
package.parent.mkdir(parents=True, exist_ok=True)
if not package.is_symlink():
    package.symlink_to(os.path.relpath(SOURCES, package.parent))

extensions = [
    Extension(
        ".".join(("searchnode.native", *source.with_suffix("").parts[1:])),
        [str(source)],
        include_dirs=sorted({str(header.parent) for header in HEADERS}),
        depends=[*map(str, HEADERS), "setup.py"],
        # A fused multiply-add rounds differently, and scores must agree on every processor.
        extra_compile_args=[
            *OPTIMIZATION,
            "-Wno-sign-compare",
            "-ffp-contract=off",
            "-fno-math-errno",
            "-fno-plt",
        ],
    )
    for source in sorted(SOURCES.rglob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        include_path=[str(INCLUDED)],
        build_dir="build/cython",
        nthreads=CORES,
        quiet=True,
        compiler_directives={
            "language_level": 3,
            "auto_pickle": False,
            "boundscheck": False,
            "cdivision": True,
            "initializedcheck": False,
            "wraparound": False,
        },
    ),
    cmdclass={"build_ext": BuildChanged},
    options={"build_ext": {"parallel": CORES}},
)
