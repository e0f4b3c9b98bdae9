"""`--model FILE.py:NAME`, from the file to the commands and the monitor's process."""

import asyncio
import json
from functools import partial

import pytest
from click.testing import CliRunner

from farloop.cli.main import SUBCOMMANDS, cli
from farloop.files.rig import parse_rig
from farloop.files.stop_settings import StopSettings
from farloop.files.user_code import load_model
from farloop_design.common.errors import InputError
from farloop_runtime.session.worker import Worker

GOOD = """import math, farloop
print("loading")
def rod(x, u, weight):
    return [x[1], weight * math.sin(x[0]) + 25 * u[0]]
model = farloop.Model.from_function(
    lambda x, u, weight: rod(x, u, weight), ["theta", "omega"], ["torque"], {"weight": 49}
)
if __name__ == "__main__":
    raise SystemExit(5)
"""


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "C: my rig é.py"
    path.write_text(GOOD, "utf-8")
    return path


@pytest.mark.parametrize("saved", [GOOD.encode(), GOOD.replace("\n", "\r\n").encode("utf-8-sig")])
def test_a_path_may_have_a_colon_and_the_rig_may_set_parameters(file, saved):
    file.write_bytes(saved)
    rig = parse_rig("[plant.parameters]\nweight = 30", model=load_model(f"{file}:model"))
    assert rig.plant.A.tolist() == [[0, 1], [30, 0]]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("{}", "expected FILE.py:NAME"),
        ("C:\\rigs\\mine.py", "expected FILE.py:NAME"),
        ("C:\\rigs\\mine.py:model", r"cannot read C:\\rigs\\mine.py: No such file"),
        ("{}:modle", "modle undefined, expected a farloop.Model; it has model"),
        ("{}:rod", "rod of type function, expected a farloop.Model"),
    ],
)
def test_a_wrong_name_is_explained(file, given, words):
    with pytest.raises(InputError, match=words):
        load_model(given.format(file))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('print("loading")', "print(", "line 2: SyntaxError"),
        ('print("loading")', "import no_such", "line 2: ModuleNotFoundError.*\n    import no_such"),
        ('print("loading")', "raise SystemExit", "line 2: SystemExit"),
        ("25", "gain", "line 4: NameError.*\n    return"),
        ("25", "1 / 0", "line 4: ZeroDivisionError"),
        ("25", "math.sqrt(-1)", "line 4: ValueError"),
        ("lambda x, u, weight", "lambda x, u", "é.py: TypeError.*weight"),
        ("[x[1], ", "[", "é.py: .*expected 2 numbers"),
        ('["torque"]', '"torque"', "line 5: found states"),
    ],
)
def test_an_error_in_the_file_names_its_line(file, old, new, words):
    file.write_text(GOOD.replace(old, new), "utf-8")
    with pytest.raises(InputError, match=words):
        parse_rig("", model=load_model(f"{file}:model"))


def test_the_monitors_process_runs_the_file_as_it_was_read(file):
    model, worker = load_model(f"{file}:model"), Worker()
    file.write_text("half saved (")
    try:
        plant = asyncio.run(worker.run(partial(model.linearise)))
    finally:
        worker.close()
    assert plant.A.tolist() == [[0, 1], [49, 0]]


def test_every_command_that_reads_a_rig_takes_it():
    for name in SUBCOMMANDS:
        parameters = {each.name for each in cli.get_command(None, name).params}
        assert "own_model" in parameters or "rig_path" not in parameters, name


def test_a_command_designs_for_it_and_its_prints_stay_out_of_json(file, tmp_path):
    rig = tmp_path / "rig.toml"
    rig.write_text('[delays]\nup = { base = "10 ms" }')
    result = CliRunner().invoke(cli, ["design", str(rig), "--json", "--model", f"{file}:model"])
    assert json.loads(result.stdout)["verdict"] == "holds"


@pytest.mark.parametrize(("calibrated", "u"), [("torque", (128.0,)), ("torqe", ())])
def test_a_stop_finds_the_calibrated_safe_input_with_no_model(tmp_path, calibrated, u):
    rig = tmp_path / "rig.toml"
    rig.write_text(f'[plant]\ninputs = ["torque"]\n[calibration]\n{calibrated}.offset = 128')
    assert StopSettings(rig).safe_output(1).u == u
