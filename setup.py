"""Builds the kernels, and maps the top-level folders into the one package `hgafw`."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

MAPPED = {"hgafw.drivers": "drivers", "hgafw.configs": "configs"}

FEW_SPILLS = "-fno-schedule-insns"
"""GCC's first scheduling pass interleaves a filter's sections until their state spills."""
EARLY_SCHEDULE = ["-fschedule-insns", "-fsched-pressure"]
"""With 32 registers on x86 that pass pays, if it minds how many are left. Clang has neither."""
AVX512 = ["-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl", *EARLY_SCHEDULE]

# Kernels by CPU: name -> (lanes, compiler flags). ext/dispatch.c picks one at run time.
PORTABLE = {"scalar": (1, [])}
VECTORISED = {
    "x86_64": {
        "sse41": (4, ["-msse4.1"]),
        "avx2": (8, ["-mavx2"]),
        "avx512": (16, AVX512),
        "avx512icl": (16, [*AVX512, "-mavx512vnni", "-mavx512vbmi", "-mavx512vpopcntdq"]),
    },
    "aarch64": {"neon": (4, ["-mtune=cortex-a53", FEW_SPILLS])},
    "arm64": {"neon": (4, [])},
    "arm": {"neon": (4, ["-march=armv7-a", "-mfpu=neon", "-mtune=cortex-a7", FEW_SPILLS])},
}
# The kernels rely on two's complement, and on float code that is compiled as it is written.
KERNEL_FLAGS = ["-std=gnu11", "-O3", "-fwrapv", "-ffp-contract=off", "-fvisibility=hidden", "-Wall"]
# Python's own flags ask for debugging information, which doubles the time of a build.
QUICK_BUILD = [] if re.search(r"(^| )-g", os.environ.get("CFLAGS", "")) else ["-g0"]

# MSVC lacks the kernels' vector types, and GCC for Windows misaligns them on the stack. So there
# the compiler is Clang, which pip brings along in the package ziglang.
WINDOWS_CC = [sys.executable, "-m", "ziglang", "cc", "--target=x86_64-windows-gnu", "-O2", "-s"]


class BuildKernels(build_ext):
    """Compiles ext/kernel.c once for each instruction set of the target CPU."""

    def build_extensions(self) -> None:
        if sys.platform == "win32":
            from distutils.unixccompiler import UnixCCompiler

            if sysconfig.get_platform() != "win-amd64":
                raise SystemExit("On Windows, hgafw needs the 64-bit Python for x86 (AMD64).")
            self.compiler = UnixCCompiler()
            self.compiler.set_include_dirs(self.include_dirs)
            self.compiler.set_library_dirs(self.library_dirs)
            # Python 3.11 defines this only for MSVC.
            self.compiler.define_macro("MS_WIN64", "")
            self.compiler.set_executables(
                compiler_so=WINDOWS_CC, linker_so=[*WINDOWS_CC, "-shared"]
            )
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        if ext.name != chain.name:
            return super().build_extension(ext)
        # Ask the compiler: a 32-bit system on a 64-bit kernel calls itself aarch64.
        target, version = (
            subprocess.check_output([*self.compiler.compiler_so, question], text=True)
            for question in ("-dumpmachine", "--version")
        )
        cpu = re.sub(r"^armv\w+", "arm", target.split("-")[0])
        unknown = EARLY_SCHEDULE if "clang" in version else []
        ext.extra_objects = [
            self.compiler.compile(
                ["ext/kernel.c"],
                output_dir=f"{self.build_temp}/{name}",
                macros=[("KERNEL", f"hga_{name}"), ("KERNEL_NAME", f'"{name}"'), ("LANES", lanes)],
                extra_postargs=QUICK_BUILD + KERNEL_FLAGS + [f for f in flags if f not in unknown],
            )[0]
            for name, (lanes, flags) in (PORTABLE | VECTORISED.get(cpu, {})).items()
        ]
        return super().build_extension(ext)


chain = Extension(
    "hgafw.dsp._chain",
    ["ext/_chain.pyx", "ext/dispatch.c"],
    include_dirs=["ext"],
    depends=["ext/kernel.c", *sorted(map(str, Path("ext").rglob("*.h")))],
    extra_compile_args=QUICK_BUILD,
)
framer = Extension(
    "hgafw.link._framer",
    ["ext/_framer.pyx"],
    include_dirs=["ext"],
    depends=["ext/framer.h"],
    extra_compile_args=QUICK_BUILD,
)

setup(
    packages=[
        *find_packages(include=["hgafw", "hgafw.*"]),
        *MAPPED,
        *(f"hgafw.drivers.{name}" for name in find_packages("drivers")),
    ],
    package_dir={"hgafw": "hgafw", **MAPPED},
    package_data={
        "": ["*.pyi", "py.typed"],
        "hgafw.configs": ["*/*"],
        "hgafw.view": ["static/*"],
    },
    ext_modules=cythonize([chain, framer], build_dir="build/cython", include_path=["ext"]),
    cmdclass={"build_ext": BuildKernels},
)
