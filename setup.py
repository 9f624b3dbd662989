"""Compiles ext/. Everything else is declared in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("ext/searchnode/native")
HEADERS = Path("ext/include")
CORES = os.cpu_count() or 1
OPTIMIZATION = os.environ.get("SEARCHNODE_OPTIMIZATION", "-O3 -g0").split()

extensions = [
    Extension(
        f"searchnode.native.{source.stem}",
        [str(source)],
        include_dirs=[str(HEADERS)],
        depends=[str(header) for header in HEADERS.glob("*.h")],
        # A fused multiply-add rounds differently, and scores must agree on every processor.
        extra_compile_args=[
            *OPTIMIZATION,
            "-Wno-sign-compare",
            "-ffp-contract=off",
            "-fno-math-errno",
        ],
    )
    for source in sorted(SOURCES.glob("*.pyx"))
]

setup(
    ext_modules=cythonize(
        extensions,
        include_path=["ext"],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "auto_pickle": False,
            "boundscheck": False,
            "cdivision": True,
            "initializedcheck": False,
            "wraparound": False,
        },
    ),
    options={"build_ext": {"parallel": CORES}},
)
