import codecs
import re
import tomllib
from math import inf, pi

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from farloop import simulate
from farloop.files.documents.lines import line_of
from farloop.files.rig import load_rig, parse_rig
from farloop.files.rig.tables import Table
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_law import Delay, DelayLaw
from farloop_design.loop.timing import TimingRequest
from farloop_design.plant.hardware.description import Push
from farloop_design.plant.models import Model
from farloop_runtime.rig import Limits
from farloop_runtime.rig.calibration import Calibration, Channel
from testkit.environment import ROOT, farloop

V1 = ROOT / "tests" / "fixtures" / "v1"
PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n"
PENDULUM = '[plant]\nmodel = "pendulum"\n'


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_rig(text, "my.toml")
    return str(caught.value)


def test_a_version_1_file_opens_whole():
    rig = load_rig(V1 / "rig.toml")
    assert (rig.name, rig.plant.states, rig.plant.inputs) == (
        "version 1",
        ("angle", "rate"),
        ("drive",),
    )
    assert rig.model.parameters == {"mass": 0.5, "length": 0.25, "damping": 0.01, "gravity": 10}
    assert rig.model.units["drive"] == "N m"
    assert rig.plant.A.ravel() == pytest.approx([0, 1, 39.80017, -0.32])
    assert (rig.operating_x, rig.operating_u, rig.safe_input) == ((0.1, 0), (-0.12479,), (0.01,))
    assert (rig.objective.Q.tolist(), rig.objective.R.tolist()) == ([[1, 0.01], [0.01, 0.1]], [[2]])
    assert rig.timing == TimingRequest(0.005, 0.08, 0.4)
    assert rig.limits == Limits((3,), (0.8, inf), (0.15, 1.5))
    angle = Channel(0.003, 1024, -1, 2 * pi)
    assert rig.calibration == Calibration((angle, Channel()), (Channel(0.0125),))
    up, down = Delay(0.004, "gamma", 0.003, shape=2), Delay(0.005, "lognormal", 0.002, sigma=0.5)
    assert rig.delays == DelayLaw(up, down, 0.001)
    assert rig.link == "mqtts://broker.example:8883/lab/rig?user=lab&ca=ca.pem"
    times = {"rate_filter": 0.01, "sensor_lag": 0.002, "sensor_period": 0.0005, "motor_lag": 0.005}
    times |= {"disturbance_period": 0.1, "lift_time": 3, "pushes": (Push(20, {"rate": 0.5}),)}
    wanted = tomllib.loads(rig.source)["hardware"] | times
    assert len(wanted) == 18
    assert {key: getattr(rig.hardware, key) for key in wanted} == wanted


def test_a_version_1_file_with_matrices_opens_whole():
    rig = load_rig(V1 / "linear_rig.toml")
    assert (rig.plant.A.tolist(), rig.plant.B.tolist()) == ([[0, 1], [49, 0]], [[0], [25]])
    assert (rig.name, rig.model, rig.objective.kind) == ("linear_rig", None, "fastest")
    assert rig.timing == TimingRequest("auto", None, None)
    assert rig.calibration.states == (Channel(wrap=360), Channel())
    assert rig.delays == DelayLaw(Delay(0, "uniform", 0.01), Delay(0.01, "exponential", 0.02))
    hardware = rig.hardware
    assert (hardware.A.tolist(), hardware.B.tolist()) == ([[0, 1], [50, 0]], [[0], [24]])
    assert (hardware.resolution, hardware.swapped, hardware.stuck) == (
        {"x1": 0.002},
        ("x1", "x2"),
        ("x2",),
    )


def test_only_the_plant_is_required():
    rig = parse_rig(PLANT)
    assert (rig.plant.states, rig.plant.inputs) == (("x1", "x2"), ("u1",))
    assert (rig.objective.kind, rig.objective.Q.tolist()) == ("lq", [[1, 0], [0, 1]])
    assert rig.timing == TimingRequest("auto", "auto", 0.3)
    assert rig.limits == Limits((inf,), (inf, inf), (inf, inf))
    assert (rig.operating_x, rig.safe_input, rig.delays, rig.link) == ((0, 0), (0,), None, None)
    assert rig.hardware.ideal


def test_one_value_needs_no_brackets():
    rig = parse_rig("[plant]\nA = 2\nB = 1\nstates = 'h'\n[design]\nR = 3\n[limits]\ninput = 4")
    assert (rig.plant.states, rig.objective.R.tolist(), rig.limits.input) == (("h",), [[3]], (4,))


def test_a_state_alone_finds_the_input_that_holds_it():
    rig = parse_rig(PENDULUM + "[operating_point]\nstate = [0.1, 0]")
    assert rig.operating_u == pytest.approx([-1.96 * 0.0998334])


def test_a_model_of_ones_own_takes_the_files_parameters():
    model = Model.from_function(lambda x, u, a: [a * x[0] + u[0]], ["h"], ["v"], {"a": 1})
    assert parse_rig("[plant.parameters]\na = 3", model=model).plant.A.tolist() == [[3]]
    with pytest.raises(InputError, match=r"line 2, plant\.A: found `A` as well as a model"):
        parse_rig(PLANT, model=model)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("[timing]\ntimout = 1", "timing.timout: found an unknown key, expected one of min_"),
        ("[timing]\ntimout = 1", 'Did you mean "timeout"?'),
        ("\n[limit]", 'Did you mean "limits"?'),
        ("[design]\nq = [1, 1]", 'Did you mean "Q"?'),
        ("[design]\nwatchdog = 1", "expected it under [timing]"),
        ("\nname = 'late'", "before the first [table]"),
        ("[design]\nobjective = 'lqr'", 'Did you mean "lq"?'),
        ("[design]\nQ = [1, true]", "design.Q (entry 2): found true, expected a finite number"),
        ("[design]\nQ = [[1, 0], [0, nan]]", "design.Q (row 2, column 2): found nan"),
        ("[design]\nQ = [1, '2']", "with no quotes"),
        ("[design]\nQ = [1, -1]", "positive semidefinite"),
        ("[design]\nQ = [1, 0,1]", "a diagonal of 2, or a 2×2 matrix. Is one of the commas a"),
        (f"[design]\nR = [{10**400}]", "found a huge number"),
        ("[timing]\ntimeout = 80", "A bare number is seconds: 80 ms is 0.08"),
        ("[timing]\ntimeout = '0,08 s'", "decimal point"),
        ("[timing]\ntimeout = 0", "expected a time from 1 µs to 16 s"),
        ("[timing]\ntimeout = false", 'or "auto", or "none"'),
        ("[timing]\nwatchdog = '17 s'", "to 16 s"),
        ("[timing]\nwatchdog = 'auto'", 'found "auto"'),
        ("[timing]\nwatchdog = inf", "found inf"),
        ("[timing]\nmin_interval = -1", "found -1"),
        ("[timing]\nmin_interval = 0.1\ntimeout = 0.05", "at most the timeout, 50 ms"),
        ("[timing]\nmin_interval = 0.3", "less than the watchdog, 300 ms"),
        ("[limits]\nstate = [1]", "found a list of 1, expected 2, for x1, x2"),
        ("[limits]\ninput = [-3]", "above 0, or inf"),
        ("[limits]\nengage = [nan, 1]", "found nan"),
        ("[limits]\nsafe_input = [inf]", "finite"),
        ("[calibration]\nx3 = { sign = 1 }", "no such state or input"),
        ("[calibration]\nx1 = { scale = -1 }", "sign = -1 turns"),
        ("[calibration]\nx1 = { sign = true }", "found true, expected 1 or -1"),
        ("[calibration]\nu1 = { wrap = true }", "on an input"),
        ("[calibration]\nx1 = 2", "found 2, expected a table"),
        ("[delays]\nloss = 5", "0.05 for 5%"),
        ("[delays]\nup = { mean = 0.1 }", "`distribution` too"),
        ("[delays]\nup = { distribution = 'gamma', mean = 0.1 }", "needs shape"),
        ("[delays]\nup = { distribution = 'exponental' }", 'Did you mean "exponential"?'),
        ("[link]\nurl = 'http://x'", "link.url: the link URL starts with http://"),
        ("[hardware]\nmotor_lags = 0.1", 'Did you mean "motor_lag"?'),
        ("[hardware]\nnoise = { x1 = true }", "hardware.noise.x1: found true"),
        ("[hardware]\nnoise = { y = 1 }", "hardware.noise: found 'y'"),
        ("[hardware]\npushes = [{ at = 'soon', change = {} }]", "hardware.pushes.at (entry 1)"),
        ("\nparameters = { mass = 1 }", "with a `model` only"),
        ("\nstates = ['a', 'a']", 'found "a" twice'),
        ("states = ['a', 'b']\ninputs = ['b']", 'found "b" twice'),
        ("\nstates = ['=a', \"'=a\"]", "twice"),
        ("\nstates = ['a', 'rtt_s']", "the run log's own"),
        ('\nstates = ["a", "b\\n"]', "no control"),
        ('\nstates = ["a", "\\u001b[2J"]', '"\\u001b[2J"'),
        ("\nstates = ['a', ' ']", "1 to 100 characters"),
        ("\nstates = ['a']", "expected 2"),
        ("[timing]\ntimeout = “auto”", "straight quotes"),
        ("[design]\nQ = [1, −1]", "plain minus"),
        ("[design]\nQ =\u00a0[1, 1]", "invisible"),
        ("[delays]\nloss = 0,05", "decimal comma"),
        ("[design]\nQ = [1, 0,05]", "decimal comma"),
        ("[delays]\nloss = 5%", "0.05 for 5%"),
        ("[delays]\nloss = .5", "digit on both sides"),
        ("[design]\nQ = [1 0; 0 1]", "list of rows"),
        ("[design]\nQ = [1 1]", "commas between"),
        ("[timing]\ntimeout = 80 ms", "in quotes"),
        ("[timing]\ntimeout = auto", "in quotes"),
        ("[limits]\nstate = [1, Inf]", "write inf"),
        ("[limits]\nstate = [pi/4, 1]", "no arithmetic"),
        ('[link]\nurl = "mqtts://h/p?ca=C:\\Users\\ca.pem"', "backslash"),
        ("\n[plant]", "given twice"),
    ],
)  # fmt: skip
def test_a_mistake_is_named_with_its_file_and_line(line, words):
    message = refusal(PLANT + line)
    assert words in message
    assert message.startswith("my.toml, line 5")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "found no plant, expected the matrices A and B"),
        ("[plant]\nA = [[1]]", "line 1, plant: found no B"),
        ("[plant]\nA = [\n[0, 1],\n[49],\n]\nB = [0, 1]", "line 4, plant.A (entry 2): found a row"),
        ("[plant]\nA = [[0, 1]]\nB = [0]", "line 2, plant.A: A is 1×2"),
        ("[plant]\nA = '[0 1; 49 0]'", "list of rows"),
        (f"[plant]\nA = {[[0] * 65] * 65}\nB = {[1] * 65}", "at most 64"),
        ("[plant]\nmodel = 'cart-pole'", 'Did you mean "cartpole"?'),
        (PENDULUM + "A = [[1]]", "line 3, plant.A: found `A` as well as a model"),
        (PENDULUM + "states = ['omega', 'theta']", "only relabel"),
        (PENDULUM + "[plant.parameters]\nlenght = 1", 'Did you mean "length"?'),
        (PENDULUM + "[plant.parameters]\nmass = 0", "line 4, plant.parameters.mass: found 0"),
        (PENDULUM + "[operating_point]\nstate = [0.1, 0]\ninput = [0]", "not an equilibrium"),
        (PENDULUM + "[operating_point]\nstate = [0, 1]", "no input holds"),
        ("version = 2\n[from_the_future]", "line 1, version: found 2, expected 1, the newest"),
        ("version = '1'", "the file format's version"),
        ('{"F1": [[1]]}', "found JSON"),
        ("a = " + "[" * 5000, "over 32 deep"),
    ],
)
def test_a_wrong_plant_or_kind_of_file_is_named(text, words):
    assert words in refusal(text)


def test_several_mistakes_are_named_at_once():
    lines = refusal(PLANT + "[timing]\ntimeout = 'x'\n[limits]\ninput = [0]").split("\n")
    assert [line.split(", ")[1] for line in lines] == ["line 5", "line 7"]


def test_a_timeout_that_can_never_act_draws_a_warning(capsys):
    rig = parse_rig(PLANT + "[timing]\ntimeout = 0.3")
    assert rig.timing.timeout == 0.3
    assert "line 5, timing.timeout" in rig.warnings[0]
    assert capsys.readouterr() == ("", "")


def test_a_command_prints_the_warnings_of_its_rig_and_its_gains(tmp_path):
    (tmp_path / "rig.toml").write_text(PLANT + "[timing]\ntimeout = 0.3")
    plant = '{"A": [[0, 1], [9, 0]], "B": [[0], [1]]}'
    (tmp_path / "g.json").write_text(f'{{"F1": [[-3, -0.5]], "F2": [[0]], "plant": {plant}}}')
    (tmp_path / "log.csv").write_text("rtt_ms\n10\n12\n11\n")
    told = farloop("check", "rig.toml", "g.json", "log.csv", cwd=tmp_path).stderr
    assert "Warning: rig.toml, line 5, timing.timeout" in told
    assert "Warning: g.json" in told


@pytest.mark.parametrize(
    "line",
    [
        'url = "mqtt://me:hunter2@host/p"',
        "url = mqtt://me:hunter2@host/p",
        'url = ["mqtt://me:hunter2@host/p"]',
        'password = "hunter2"',
        "password = hunter2",
        '[timing]\ntimeout = "mqtt://me:hunter2@host/p"',
    ],
)
def test_no_error_repeats_a_password(line):
    assert "hunter2" not in refusal(f"{PLANT}[link]\n{line}")


def test_the_source_has_the_same_values_and_no_comments():
    text = f'name = "#1" # mqtt://me:hunter2@host\n{PLANT}'
    source = parse_rig(text).source
    assert "hunter2" not in source
    assert tomllib.loads(source) == tomllib.loads(text)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "cp1252"),
    ],
)
def test_it_reads_the_same_from_any_editor(tmp_path, mark, encoding, newline):
    text = f'name = "Größe – 1"  # ±5°\n{PLANT}[timing]\nmin_interval = "500 µs"\n'
    path = tmp_path / "rig.toml"
    path.write_bytes(mark + text.replace("\n", newline).encode(encoding))
    rig = load_rig(path)
    assert (rig.name, rig.timing.min_interval) == ("Größe – 1", 0.0005)
    assert rig.source == parse_rig(text).source


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"#" * 1_000_001, "at most 1 MB"),
        (b"{\\rtf1\\ansi", "rich text"),
        (b"\x89PNG\r\n\x1a\n\0\0", "binary data"),
    ],
    ids=["huge", "rtf", "binary"],
)
def test_what_is_no_rig_file_is_named(tmp_path, data, words):
    (tmp_path / "rig.toml").write_bytes(data)
    with pytest.raises(InputError, match=words):
        load_rig(tmp_path / "rig.toml")


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    (tmp_path / "rig.toml.txt").touch()
    with pytest.raises(InputError, match=r"save it as rig\.toml\.txt"):
        load_rig(tmp_path / "rig.toml")
    with pytest.raises(InputError, match="found a folder"):
        load_rig(tmp_path)


def test_the_command_exits_2(tmp_path):
    (tmp_path / "rig.toml").write_text(PLANT + "C = 1")
    result = farloop("design", tmp_path / "rig.toml", "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert "rig.toml, line 4, plant.C" in result.stderr


def test_lines_are_found_past_strings_and_comments():
    text = 'a = """\n[b]\nc = 1"""\nwhen = 1979-05-27 07:32:00\n'
    text += '# [b]\n[b]\n"c.d".e = [ # ]\n1,\n{ f = 2 },\n]\n'
    places = [("a",), ("b",), ("b", "c.d", "e", 0), ("b", "c.d", "e", 1, "f"), ("b", "c"), ("z",)]
    assert [line_of(place, text) for place in places] == [1, 6, 8, 9, 6, None]


VALUES = [
    *("true", "nan", "-inf", "0", "-1", "1e308", "1e-320", '""', '"auto"', "1979-05-27"),
    *("[]", "[[]]", "[1, 2]", "[[1], 2]", "[[[1]]]", '["a"]', "[{}]", "[1e308, 1e308]"),
    *("{}", "{ a = 1 }", "{ angle = 1e308 }", "{ x1 = -1 }", "[[1e308, 1e308], [1e308, 1e308]]"),
]


@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(["rig.toml", "linear_rig.toml"]), st.data())
def test_any_edit_gives_a_rig_or_a_plain_error(name, data):
    lines = (V1 / name).read_text(encoding="utf-8").split("\n")
    index = data.draw(st.integers(0, len(lines) - 1))
    cut = data.draw(st.integers(0, len(lines[index])))
    replaced = f"{lines[index].partition('=')[0]}= {data.draw(st.sampled_from(VALUES))}"
    lines[index] = data.draw(st.sampled_from([replaced, lines[index][:cut], lines[index][cut:]]))
    try:
        outcome = parse_rig("\n".join(lines), "my.toml").device_config()
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("my.toml") if isinstance(outcome, str) else outcome.safe_output


def test_the_manual_has_every_key_and_an_example_that_opens():
    page = (ROOT / "docs" / "rig-file.md").read_text(encoding="utf-8")
    assert parse_rig(page.split("```")[1].removeprefix("toml")).name == "paper-pendulum"
    page += (ROOT / "docs" / "hardware.md").read_text(encoding="utf-8")
    keys = {key for table in Table.__subclasses__() for key in table.model_fields}
    assert len(keys) > 50
    assert {key for key in keys if not re.search(rf"(`\[?|{{ |, ){key}(\]?`| =)", page)} == set()


def test_units_label_a_linear_plant_and_come_with_a_model():
    linear = "[plant]\nA = [[1]]\nB = [[1]]\n"
    assert parse_rig(linear + 'units = { x1 = "m" }').units == {"x1": "m"}
    assert parse_rig('[plant]\nmodel = "pendulum"').units["theta"] == "rad"
    with pytest.raises(InputError, match="no such state or input"):
        parse_rig(linear + 'units = { x2 = "m" }')
    with pytest.raises(InputError, match="the model has its own"):
        parse_rig('[plant]\nmodel = "pendulum"\nunits = { theta = "degrees" }')


def test_a_rig_that_is_named_to_simulate_has_its_warnings_logged(tmp_path, caplog):
    (tmp_path / "rig.toml").write_text(PLANT + "[timing]\ntimeout = 0.3")
    simulate(tmp_path / "rig.toml", ([[-3, -0.5]], [[0]]), [0.01], paths=1, rounds=5)
    assert "line 5, timing.timeout" in caplog.text


def plant_with(line, plant='model = "pendulum"'):
    return parse_rig(f"[plant]\n{plant}\n{line}")


def test_the_measured_states_are_the_positions_unless_the_file_says():
    assert plant_with("", 'model = "cartpole"').measured == (0, 2)
    assert plant_with('measured = ["theta", "omega"]').measured == (0, 1)


@pytest.mark.parametrize("typed", ["25%", "±25%", "± 25 %", "+-25%", "+/-25.0%"])
def test_one_uncertainty_covers_all_but_gravity_and_what_is_zero(typed):
    assert plant_with(f'uncertainty = "{typed}"').uncertainty == {"mass": 0.25, "length": 0.05}


def test_uncertainty_by_name():
    matrices = "A = [[0, 1], [49, -2]]\nB = [0, 25]"
    rig = plant_with('uncertainty = { "A[2, 1]" = 4, A = "50%" }', matrices)
    assert rig.uncertainty == {"A[2,1]": 4, "A[2,2]": 1}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('measured = ["tehta"]', 'Did you mean "theta"'),
        ('measured = ["omega", "theta"]', "in that order"),
        ("measured = []", "some of theta, omega"),
        ("uncertainty = 0.25", "a percentage"),
        ('uncertainty = { mas = "5%" }', 'Did you mean "mass"'),
        ('uncertainty = { damping = "5%" }', "its value is 0"),
        ("uncertainty = { mass = -1 }", "a number in its unit"),
    ],
)
def test_a_slip_in_what_is_measured_or_uncertain_is_named(line, words):
    with pytest.raises(InputError, match=f"line 3, plant.*{words}"):
        plant_with(line)
