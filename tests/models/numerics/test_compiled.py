import os
import subprocess
import sys

IMPORT = "from tailcast.models.numerics.compiled import kernel\n"


def test_a_cached_kernel_follows_a_change_in_one_that_it_calls(tmp_path):
    (tmp_path / "outer.py").write_text(IMPORT + "from inner import one\n@kernel\ndef two():\n    return 2 * one()\n")

    def run(value):
        (tmp_path / "inner.py").write_text(IMPORT + f"@kernel\ndef one():\n    return {value}\n")
        code = "from outer import two; print(two(), sum(two.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(5)] == [["2", "0"], ["2", "1"], ["10", "0"]]


def test_a_kernel_runs_where_no_cache_can_be_written(tmp_path):
    """Files stand where the folders would go, which stops root too."""
    (tmp_path / "one.py").write_text(IMPORT + "@kernel\ndef one():\n    return 1\n")
    (tmp_path / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "__pycache__"))
    code = "from one import one; print(one(), one.stats.cache_path)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment) == b"1 None\n"
