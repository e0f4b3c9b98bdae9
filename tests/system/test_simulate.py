"""`farloop simulate`, and the figures."""

import json

import numpy as np
import pytest

from farloop.figures import plots
from farloop_design.common.errors import InputError
from testkit.environment import ROOT, farloop
from tests.support.wire import PLANT

PAPER = ROOT / "configs" / "paper.toml"


@pytest.fixture
def gains(tmp_path):
    path = tmp_path / "gains.json"
    path.write_text(
        '{"F1": [[-5.5264, -0.7895]], "F2": [[-0.8488]], "min_interval_s": 0, "timeout_s": null}'
    )
    return path


def test_it_prints_the_rms_beside_the_certified_rate(gains):
    result = farloop(
        "simulate", PAPER, gains, "--x0", "0.01,0", "--paths", 50000, "--rounds", 2, "--json"
    )
    found = json.loads(result.stdout)
    assert found["rms"] == pytest.approx([0.01, 0.063028, 0.048130], rel=0.01)
    assert found["lambda"] == pytest.approx(0.766490, abs=1e-5)
    assert (found["paths"], found["fell"], result.returncode) == (50000, 0, 0)


def test_it_counts_and_draws_the_catches(tmp_path):
    gains, plot = tmp_path / "gains.json", tmp_path / "paths.svg"
    gains.write_text('{"F1": [[-4.5, -0.65]], "F2": [[-0.4]]}')
    rig, options = ROOT / "configs" / "pendulum.toml", ("--swing-up", "--paths", 3, "--json")
    found = json.loads(farloop("simulate", rig, gains, *options, "--plot", plot).stdout)
    assert (found["caught"], found["fell"], found["fallback_share"]) == (3, 0, 0)
    assert found["x0"] == [np.pi, 0]
    assert max(found["catch_times_s"]) < 2
    assert "3 of 3 paths were caught; 0 fell" in plot.read_text()
    refused = farloop("simulate", PAPER, gains, *options)
    assert refused.returncode
    assert "cannot be swung up: found A and B" in refused.stderr


def test_it_says_why_paths_fell_and_draws_them(gains, tmp_path):
    log, plot = tmp_path / "link.txt", tmp_path / "paths.svg"
    log.write_text("20\n20\n600\n20\n")
    options = ("--unit", "ms", "--x0", "1e-4,0", "--paths", 7, "--plot", plot)
    result = farloop("simulate", PAPER, gains, log, *options)
    assert "7 of 7 paths fell.\n  7 because no command came within the watchdog" in result.stdout
    assert "7 of 7 paths fell" in plot.read_text(encoding="utf-8")


def test_a_start_beyond_the_limits_is_pointed_out(gains, tmp_path):
    options = ("--x0", "1,0", "--rounds", 1, "--json", "--plot", tmp_path / "none.png")
    result = farloop("simulate", PAPER, gains, *options)
    found = json.loads(result.stdout)
    assert (found["fell"], found["rms"]) == (100, [1, None])
    assert "beyond the rig's state limits" in result.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "rig.toml: has no [delays] law; add one, or give a LOG"),
        (("--plot", "paths.gif"), "paths.gif: expected a figure's name to end in .png"),
        (("--plot", "nowhere/paths.png"), "the folder nowhere does not exist"),
    ],
)
def test_what_is_wrong_is_named(options, message, gains, tmp_path):
    (tmp_path / "rig.toml").write_text(PLANT)
    result = farloop("simulate", "rig.toml", gains, *options, cwd=tmp_path)
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr


def test_names_in_a_figure_stay_text():
    t, name = np.arange(3.0), r"$\frac{<b>$ 角"
    figure = plots.run_figure(t, {name: t}, {"u": t}, np.array([0.02, np.inf, np.nan]), title=name)
    figure.axes[1].set_yscale("log")
    svg = plots.render(figure, "svg").decode()
    assert svg.count(r">$\frac{&lt;b&gt;$ 角</text>") == 2
    assert "mathdefault" not in svg


def test_a_thinned_series_keeps_its_spikes():
    t = np.arange(1_000_003.0)
    y = np.where(t % 7 == 0, np.nan, 0.0)
    y[[12_345, 1_000_001]] = 9, -4
    kept_t, kept_y = plots.thinned(t, y)
    assert len(kept_t) <= 2000
    assert dict(zip(kept_t[kept_y != 0], kept_y[kept_y != 0], strict=True)) == {
        12_345: 9,
        1_000_001: -4,
    }


def test_a_figure_is_saved_in_the_format_that_its_name_asks_for(tmp_path):
    with plots.drawing() as (figure, [panel]):
        panel.plot([1, 2])
    for name, start in (("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")):
        plots.save(figure, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    with pytest.raises(InputError):
        plots.save(figure, tmp_path / "a")
