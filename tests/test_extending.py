"""The docs' own example of a new model, followed to the letter in a copy of the package."""

import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd

from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.reference import ROOT
from tests.harness.series import HEADER, price_lines, prices


def test_a_model_is_added_as_the_docs_say(tmp_path):
    page = (ROOT / "docs" / "extending.md").read_text()
    module, line = (re.search(rf"```{language}\n(.*?)```", page, re.DOTALL)[1] for language in ("python", "text"))
    package = shutil.copytree(ROOT / "tailcast", tmp_path / "tailcast")
    (package / "models/kinds/laplace.py").write_text(module)
    registry = package / "models/registry.py"
    registry.write_text(registry.read_text().replace("KINDS = {\n", "KINDS = {\n" + line, 1))

    (tmp_path / "prices.csv").write_text(HEADER + "".join(price_lines(60)))
    write_config(tmp_path, pipeline(models='[[pipeline.model]]\nkind = "laplace"\ndecay = 0.9'))
    for arguments in ("run --until-idle", "backtest --out results", "fit"):
        command, *flags = arguments.split()
        code = "from tailcast.streamer.cli.main import main; main()"
        subprocess.run([sys.executable, "-c", code, command, "tailcast.toml", *flags], cwd=tmp_path, check=True)

    records = read_jsonl(tmp_path / "out.jsonl")
    assert record_numbers(records) == backtest_numbers(tmp_path / "results")
    scale = pd.Series(np.abs(np.diff(np.log(prices(60))))).ewm(alpha=0.1).mean()[29:]
    found = [record["var"]["0.01"] for record in records if record["series"] == "A"]
    np.testing.assert_allclose(found, scale * np.log(50), rtol=1e-9)


def test_the_path_of_an_observation_names_each_file_once_and_all_exist():
    page = (ROOT / "docs" / "architecture.md").read_text()
    files = re.findall(r"`((?:streamer|models)/[\w/]+\.py)`", page)
    assert len(files) == len(set(files)) > 15
    assert [file for file in files if not (ROOT / "tailcast" / file).exists()] == []
