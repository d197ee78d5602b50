"""Compile the kernels. docs/development.md lists the settings."""

import os
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("jacsketch_sparse/_kernels")
CHECKED = os.environ.get("JACSKETCH_BOUNDSCHECK") == "1"
LIKE_MSVC = os.environ.get("JACSKETCH_LIKE_MSVC") == "1"
BUILD = Path("build", ("checked" if CHECKED else "release") + "-like-msvc" * LIKE_MSVC)
PLATFORM = sysconfig.get_platform()
MSVC = PLATFORM.startswith("win")

OPTIMISE = "-O1" if CHECKED else "-O3"  # -O1 compiles faster
# -fno-trapping-math lets comparisons vectorise. It changes neither results nor the FPU's mode.
FLAGS = (
    []
    if MSVC
    else [OPTIMISE, "-g0", "-fno-math-errno", "-fno-trapping-math", "-Wno-psabi", "-fno-wrapv"]
)
if LIKE_MSVC:
    FLAGS += ["-DJS_PLAIN_C", "-fno-strict-aliasing", "-ffp-contract=off", "-mxsave"]
# Compensated sums need each product rounded before it is added.
UNFUSED = [] if MSVC else ["-ffp-contract=off"]

# vector.pyx is built once per instruction set, and dispatch.pyx picks one at run time.
INSTRUCTION_SETS = {"baseline": []}
if PLATFORM == "win-amd64" or LIKE_MSVC:
    INSTRUCTION_SETS["avx2"] = ["/arch:AVX2"] if MSVC else ["-mavx2"]
elif PLATFORM.endswith("x86_64") and "arm64" not in os.environ.get("ARCHFLAGS", ""):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"]


def translate(name, source=None, flags=(), macros=()):
    extension = Extension(
        f"jacsketch_sparse._kernels.{name}",
        [source.as_posix()] if source else [],
        language="c++" if name == "vector_avx2" and (MSVC or LIKE_MSVC) else None,  # intrinsics.h
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in KERNELS.glob("*.h")],
        define_macros=[("JS_CHECKED", str(int(CHECKED))), *macros],
        extra_compile_args=[*FLAGS, *flags],
        libraries=["m"] if sys.platform == "linux" else [],
    )
    directives = {
        "language_level": 3,
        "boundscheck": CHECKED,
        "initializedcheck": CHECKED,
        "wraparound": False,
        "cdivision": True,
        "auto_pickle": False,
        "binding": False,
    }
    return cythonize(
        extension,
        build_dir=str(BUILD / name),
        compiler_directives=directives,
        shared_utility_qualified_name="jacsketch_sparse._kernels.runtime",
    )[0]


extensions = [
    *(
        translate(f"vector_{name}", KERNELS / "vector.pyx", flags, [("JS_VECTORS", "1")])
        for name, flags in INSTRUCTION_SETS.items()
    ),
    *(
        translate(source.stem, source, UNFUSED)
        for source in sorted(KERNELS.glob("*.pyx"))
        if source.stem != "vector"
    ),
    translate("runtime"),  # Cython's memoryviews, which would otherwise be compiled in each module
]

setup(
    ext_modules=extensions,
    options={"build": {"build_base": str(BUILD)}, "build_ext": {"parallel": os.cpu_count()}},
)
