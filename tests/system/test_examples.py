"""Each example runs from an empty folder, and leaves its figure there."""

import os
import shutil
import subprocess
import sys

import pytest
from matplotlib.image import imread

from testkit.environment import ROOT


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs_and_makes_its_figure(example, tmp_path):
    shutil.copy(example, tmp_path)
    runner = ["-m", "pytest", "-q"] if example.name.startswith("test_") else []
    done = subprocess.run(
        [sys.executable, *runner, example.name],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    figures = list(tmp_path.glob("*.png"))
    assert figures, "it left no .png in the folder that it ran in"
    for figure in figures:
        assert imread(figure)[..., :3].std() > 0.02, f"{figure.name} is blank"
