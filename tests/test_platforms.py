import runpy
import sys

import pytest

from tests.processes import CHECKOUT, call

SCRIPT = CHECKOUT / ".ci" / "check_platform.py"


@pytest.mark.parametrize(
    ("python", "system", "machine", "compiler", "said"),
    [
        ((3, 11), "Linux", "x86_64", False, ""),
        ((3, 12), "Darwin", "arm64", False, ""),
        ((3, 13), "Linux", "aarch64", True, ""),
        ((3, 13), "Linux", "x86_64", False, "C compiler"),
        ((3, 14), "Linux", "x86_64", True, "this is 3.14"),
        ((3, 10), "Linux", "x86_64", True, "this is 3.10"),
        ((3, 12), "Darwin", "x86_64", True, "Intel Mac"),
    ],
)
def test_setup_says_where_it_cannot_work(python, system, machine, compiler, said):
    objection = runpy.run_path(str(SCRIPT))["objection"](python, system, machine, compiler)
    assert said in objection if said else not objection


def test_it_lets_this_machine_through():
    assert call(sys.executable, SCRIPT) == ""
