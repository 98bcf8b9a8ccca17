import os
import subprocess
import sys

import pytest

IMPORT = "from tailcast.models.numerics.compiled import kernel\n"


ONE = "@kernel\ndef one():\n    return {n}\n"
PAIR = "from collections import namedtuple\nPair = namedtuple('Pair', 'a b' if {n} == 1 else 'b a')\n"
INTRINSIC = """
from numba import extending, types
def amount():
    return {n}
@extending.intrinsic
def one(typing):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, amount())
"""

# How a kernel reaches another module: that module, then the kernel's own imports and its expression.
ROUTES = {
    "imported kernel": (ONE, "from inner import one", "one()"),
    "kernel through its module": (ONE, "import inner", "inner.one()"),
    "kernel through two modules": (ONE, "import middle", "middle.inner.one()"),
    "kernel written further down": (ONE, "import inner", "later()"),
    "kernel in a comprehension": (ONE, "import inner", "[inner.one() for _ in range(1)][0]"),
    "kernel in a closure": (ONE, "import middle", "middle.enclosing()"),
    "constant through its module": ("N = {n}\n", "import inner", "inner.N"),
    "tuple": ("N = (0, {n})\n", "from inner import N", "N[1]"),
    "text": ("N = 'x' * {n}\n", "from inner import N", "len(N)"),
    "long array": ("import numpy\nN = numpy.zeros(5000, int)\nN[99] = {n}\n", "from inner import N", "N[99]"),
    "default argument": ("@kernel\ndef one(n={n}):\n    return n\n", "import inner", "inner.one()"),
    "order of a named tuple": (PAIR, "import inner", "inner.Pair(1, 5).a"),
    "order of a named tuple that is an argument": (PAIR, "", "pair.a"),
    "helper of an intrinsic": (INTRINSIC, "import inner", "inner.one()"),
}
MIDDLE = """
import inner
from tailcast.models.numerics.compiled import specialised
def enclose(called):
    return specialised(called)(lambda: called())
enclosing = enclose(getattr(inner, "one", enclose))
"""
CALLER = """
import importlib
for j in range({count}):
    outer = importlib.import_module(f"outer{{j}}")
    pair = getattr(importlib.import_module(f"inner{{j}}"), "Pair", lambda *_: 0)(1, 5)
    print(outer.answer(pair), sum(outer.answer.stats.cache_hits.values()))
"""


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """By route: the answer and the cache hits at first, then unchanged, then after an edit of the inner module."""
    folder = tmp_path_factory.mktemp("kernels")

    def write(name, j, text):
        numbered = text.replace("inner", f"inner{j}").replace("middle", f"middle{j}")
        (folder / f"{name}{j}.py").write_text(IMPORT + numbered)

    def run(n):
        for j, (inner, _, _) in enumerate(ROUTES.values()):
            write("inner", j, inner.format(n=n))
        command = [sys.executable, "-B", "-c", CALLER.format(count=len(ROUTES))]
        return subprocess.check_output(command, cwd=folder, text=True).splitlines()

    for j, (_, imports, expression) in enumerate(ROUTES.values()):
        later = "@kernel\ndef later():\n    return inner.one()\n"
        write("outer", j, f"{imports}\n@kernel\ndef answer(pair):\n    return {expression}\n{later}")
        write("middle", j, MIDDLE)
    return dict(zip(ROUTES, zip(run(1), run(1), run(5), strict=True), strict=True))


@pytest.mark.xdist_group("kernel-cache")
@pytest.mark.parametrize("route", ROUTES)
def test_a_cached_kernel_follows_a_change_in_what_it_reaches(answers, route):
    assert answers[route] == ("1 0", "1 1", "5 0")


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops root too."""
    (tmp_path / "one.py").write_text(IMPORT + "@kernel\ndef one():\n    return 1\n")
    (tmp_path / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "__pycache__"))
    code = "from one import one; print(one(), one.stats.cache_path)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment) == b"1 None\n"
