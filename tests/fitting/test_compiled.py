import subprocess
import sys

INNER = "from fitting.compiled import kernel\n\n@kernel\ndef inner(x):\n    return x + {}\n"
OUTER = (
    "from fitting.compiled import kernel\nfrom inner import inner\n\n@kernel\ndef outer(x):\n    return 2 * inner(x)\n"
)


def test_a_cached_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    for added in (1, 20):
        (tmp_path / "inner.py").write_text(INNER.format(added))
        command = [sys.executable, "-c", "from outer import outer; print(outer(3))"]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert int(printed) == 2 * (3 + added)
