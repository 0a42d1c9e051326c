"""Installs each source folder as feedsieve.<folder>, and compiles the Cython modules where it can."""

import os
import re
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

FOLDERS = ["schemas", "config", "filters", "streams", "sandbox", "cli"]


def find(pattern: str) -> list[Path]:
    return sorted(path for folder in FOLDERS for path in Path(folder).rglob(pattern))


def module_name(path: Path) -> str:
    return ".".join(["feedsieve", *path.with_suffix("").parts])


# A level in CFLAGS is the builder's choice.
OPTIONS = [] if re.search(r"(^|\s)-O", os.environ.get("CFLAGS", "")) else ["-O3"]

extensions = cythonize(
    [
        Extension(
            module_name(path),
            [str(path)],
            include_dirs=[str(path.parent), np.get_include()],
            # Whichever NumPy it is built with, it then runs on any from 2.0.
            define_macros=[(name, "NPY_2_0_API_VERSION") for name in ("NPY_TARGET_VERSION", "NPY_NO_DEPRECATED_API")],
            extra_compile_args=OPTIONS,
        )
        for path in find("*.pyx")
    ],
    build_dir="build/cython",
    compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
)
for extension in extensions:
    # With no C compiler the install goes on, and feedsieve takes its slower path.
    extension.optional = True

setup(
    packages=[module_name(path.parent) for path in find("__init__.py")],
    package_dir={f"feedsieve.{folder}": folder for folder in FOLDERS},
    package_data={"": ["py.typed", "*.pyi", "*.pyx", "*.pxi", "*.h", "*.toml", "*.lua", "avro/*/*.avsc", "static/*"]},
    include_package_data=False,
    ext_modules=extensions,
    options={"build_ext": {"parallel": os.cpu_count()}},
)
