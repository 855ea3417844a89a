"""The examples of docs/extending.md, through `_target_`. tests/test_docs.py runs them through the Python API."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_a_model_a_placement_and_a_rule_from_outside(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)

    def run(command):
        words = [sys.executable, "-m", "forecast", *shlex.split(command), "data.requests=4000", "data.items=100"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=False)

    done = run(
        "backtest model._target_=my_model.Seasonal model.lag=12 placement._target_=my_placement.Everywhere "
        "policy.clock._target_=my_rule.Clock policies=[fifo,clock,planned] network.capacity=20% out=o"
    )
    assert done.stderr == ""
    metrics = json.loads((tmp_path / "o" / "metrics.json").read_text())
    assert list(metrics["models"]) == ["seasonal"]
    assert metrics["policies"]["clock"]["hit_ratio"] > metrics["policies"]["fifo"]["hit_ratio"]

    assert "Name its class too" in run("evaluate checkpoint=o").stderr
    assert run("evaluate checkpoint=o model._target_=my_model.Seasonal out=e").stderr == ""
    assert json.loads((tmp_path / "e" / "metrics.json").read_text())["models"] == metrics["models"]
