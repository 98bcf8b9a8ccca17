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
