"""What a stop reads of a rig file, however broken."""

import pytest

from farloop import InputError, load_rig
from farloop.files.stop_settings import StopSettings
from testkit.environment import ROOT

URL = "mqtt://127.0.0.1/lab/a"
LINK = f'[link]\nurl = "{URL}"  # the bench {"." * 60}\n'
PLANT = "[plant]\nA = [[0, 1], [49, 0]]\nB = [[0], [25]]\n"
MISTAKES = [
    "[design]\nQ = [1, 1, 1]\n",
    "[colour]\nof = 3\n",
    "[timing]\nwatchdog = 300 ms\n",
    "[design]\nQ = [1, 1,\n",
    '[design]\nobjective = """lq\n',
    "[timing\nwatchdog = 1\n",
    "[design]\n[design]\n",
    "[design]\nQ = " + "[" * 5000 + "\n",
    "[design]\n" + "a." * 30_000 + "a = 1\n",
]


@pytest.fixture
def settings(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "rig.toml").write_text(text, encoding)
        return StopSettings(tmp_path / "rig.toml")

    return read


@pytest.mark.parametrize("mistake", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_elsewhere_hides_neither_the_link_nor_the_safe_input(settings, mistake):
    needed = f"{PLANT}[limits]\nsafe_input = [\n  0.5,\n]\n[calibration.u1]\noffset = 128\n{LINK}"
    for text in (mistake + needed, needed + mistake):
        assert settings(text).link() == URL
        assert settings(text, "utf-16").safe_output(None) == ((128.5,), None)


@pytest.mark.parametrize(
    "text",
    [f'oops\nlink.url = "{URL}"', f"link = {{ url = '{URL}' }}\n= 3", LINK + "oops", LINK + LINK],
)
def test_the_link_is_found_in_each_of_its_forms(settings, text):
    assert settings(text).link() == URL


@pytest.mark.parametrize(
    "text",
    [
        "",
        f"#{LINK}",
        LINK.replace("url", "#url"),
        "[link]\nurl = 3",
        LINK + 'url = "serial://COM3"',
    ],
)
def test_no_link_is_guessed(settings, text):
    with pytest.raises(InputError, match="give --link"):
        settings(text).link()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_a_shipped_rig_gives_the_safe_output_that_a_run_sends(path):
    assert StopSettings(path).safe_output(None) == (
        load_rig(path).device_config().safe_output,
        None,
    )


@pytest.mark.parametrize(
    "text",
    [
        "[limits]\nsafe_input = [0.5",
        "[limits]\nsafe_inptu = [0.5]",
        "[limts]\nsafe_input = [0.5]",
        "[limits]\nsafe_input = [nan]",
        "[limits]\nsafe_input = [0.5, 0.5]",
        "[limits]\nsafe_input = [0.5]\nsafe_input = [1]",
        "[calibration.u1]\noffset = 12 8\nscale = 2",
        "[calibration.u1]\nofset = 128",
        "[calibration.x1]\nscale = 2\n[calibration.u1\noffset = 128",
        "[calibraton.u1]\noffset = 128",
    ],
)
def test_zero_is_not_sent_where_the_file_shows_that_it_may_be_unsafe(settings, text):
    u, doubt = settings(PLANT + text).safe_output(1)
    assert (u, "empty u" in doubt) == ((), True)


def test_an_assumed_size_is_told(settings):
    u, doubt = settings(LINK).safe_output(None)
    assert (u, "for one input, u = [0]" in doubt) == ((0,), True)
    assert settings(PLANT + "# safe_input = [1]").safe_output(3) == ((0, 0, 0), None)
