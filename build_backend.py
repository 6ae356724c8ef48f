"""setuptools, with one more step: a wheel gets the kernels compiled, so that a first study starts at once.

numba does the compiling, so no C compiler is needed. Where it fails, or BAYESNET_REL_PRECOMPILE is 0, the
wheel is built without them, and they compile on first use.
"""

import configparser
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

_KERNELS = Path("opf_rel", "kernels")
_NOT_NEEDED = ("h5py", "jinja2", "matplotlib", "minisom", "openpyxl", "pgmpy", "rich", "scikit-learn")
_IS_WANTED = os.environ.get("BAYESNET_REL_PRECOMPILE") != "0"


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    setup = configparser.ConfigParser(interpolation=None)
    setup.read("setup.cfg", encoding="utf-8")
    needed = [
        each for each in setup["options"]["install_requires"].split() if not each.startswith(_NOT_NEEDED)
    ]
    return build_meta.get_requires_for_build_wheel(config_settings) + needed * _IS_WANTED


def build_wheel(
    wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None
) -> str:
    for earlier in (_KERNELS, "build/lib" / _KERNELS):
        shutil.rmtree(earlier, ignore_errors=True)
    try:
        if _IS_WANTED and not _precompile():
            print("The kernels could not be compiled now. They will be on first use.", file=sys.stderr)
        return build_meta.build_wheel(wheel_directory, config_settings, metadata_directory)
    finally:
        shutil.rmtree(_KERNELS, ignore_errors=True)


def _precompile() -> bool:
    """For any processor of this machine's kind, in a process of its own, as numba reads that at its start."""
    ask = "from opf_rel.machine_code import portable_cpu; print(portable_cpu(), end='')"
    cpu = subprocess.run([sys.executable, "-c", ask], stdout=subprocess.PIPE, text=True)
    settings = {"NUMBA_CPU_NAME": cpu.stdout, "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": "build/kernels"}
    command = [sys.executable, "-m", "bayesnet_rel.precompile", str(_KERNELS)]
    return not (cpu.returncode or subprocess.run(command, env=os.environ | settings).returncode)
