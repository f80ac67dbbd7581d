"""Stops `make setup` at once where constraints.txt cannot be installed. Any Python 3 runs this."""

import platform
import shutil
import sys

_MACHINES = {"Linux": ("x86_64", "aarch64"), "Darwin": ("arm64",)}


def objection(python: tuple, system: str, machine: str, has_compiler: bool) -> str:
    """Empty where eegops can be installed."""
    other = "Try: make PYTHON=python3.12"
    if machine not in _MACHINES.get(system, ()):
        return (
            f"eegops is set up on Linux (x86_64, aarch64) and on Apple silicon, not on {system} "
            f"{machine}. ONNX Runtime has no build for an Intel Mac, or for an Intel Python under "
            "Rosetta. Use a Linux container there, and WSL on Windows."
        )
    if not (3, 11) <= python <= (3, 13):
        return f"eegops needs Python 3.11 to 3.13, and this is {python[0]}.{python[1]}. {other}"
    if python == (3, 13) and not has_compiler:
        return f"On Python 3.13, pyedflib is built from source, which needs a C compiler. {other}"
    return ""


if __name__ == "__main__":
    here = sys.version_info[:2], platform.system(), platform.machine(), bool(shutil.which("cc"))
    sys.exit(objection(*here) or None)
