"""The tutorials' commands, as they are printed. That of trades is with the examples, since it needs a broker."""

import re
import subprocess
import sys
from pathlib import Path

from tests.harness.command import read_csv, read_jsonl
from tests.harness.reference import ROOT, commands_in
from tests.harness.vintages import keyed


def follow(name, tailcast):
    """What the commands printed. None of them may warn."""
    text, printed = (ROOT / "docs" / "tutorials" / f"{name}.md").read_text(), ""
    for file, content in re.findall(r"Save this as `(.*?)`:\n\n```toml\n(.*?)```", text, re.DOTALL):
        Path(file).write_text(content)
    for program, *words in commands_in(text):
        if program == "python":
            subprocess.run([sys.executable, ROOT / words[0]], check=True)
        elif ">" in words:
            Path(words[-1]).write_text(tailcast(*words[:-2]).out)
        else:
            outcome = tailcast(*words)
            assert '"warning"' not in outcome.err
            printed += outcome.out
    return printed


def test_backtest_my_file(tailcast):
    assert "ensemble: passes" in follow("backtest", tailcast)
    (output,) = (path for path in Path().glob("*.jsonl") if "rejected" not in path.name)
    assert read_jsonl(output)[-1]["var"]["0.01"] == float(read_csv("results/forecasts.csv")[-1]["var_0.01"])


def test_the_risk_of_my_holdings(tailcast):
    assert re.search(r"BOLT .* -\d+\.\d%", follow("holdings", tailcast))
    assert {row["model"] for row in read_csv("books/forecasts.csv")} == {"book", "historical", "riskmetrics"}


def test_growth_at_risk_in_real_time(tailcast):
    follow("growth", tailcast)
    assert len(read_csv("releases/forecasts.csv")) == 2 * 24
    assert keyed(read_jsonl("growth.jsonl")) == keyed(read_csv("weekly/forecasts.csv"))
