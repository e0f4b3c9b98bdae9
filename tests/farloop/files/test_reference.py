"""Reference files as people save them."""

import numpy as np
import pytest

from farloop.files.reference import load_reference
from farloop_design.common.errors import InputError
from testkit.shipped_rigs import shipped

RIG = shipped("cartpole")


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "r.csv").write_bytes(text.encode(encoding))
    return load_reference(tmp_path / "r.csv", RIG)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("t_s,position\n1,0\n3,0.2\n", "utf-8"),
        ("t_s,position\r\n1,0\r\n2,\r\n3,0.2", "utf-8-sig"),
        ("Position;t_s\n0;1\n0,2;3\n", "cp1252"),
        ("time (ms)\tposition (cm)\n1000\t0\n3000\t20\n\n", "utf-16"),
        ("# a ramp\n t_s , position \n3,0.2\n1,0\n", "utf-8"),
        (",t_s,position\n0,1,0\n1,3,0.2\n", "utf-8"),
    ],
)
def test_times_count_from_running_and_the_ends_are_held(tmp_path, text, encoding):
    reference, warnings = read(tmp_path, text, encoding)
    assert reference.at(np.array([0, 2, 9.0])).ravel() == pytest.approx([0, 0.1, 0.2])
    assert (reference.states, warnings) == ((0,), [])


def test_two_rows_at_one_time_make_a_step_and_one_row_a_constant(tmp_path):
    step = read(tmp_path, "t_s,position\n0,0\n2,0\n2,0.2\n")[0]
    assert step.at(np.array([1.99, 2.01])).ravel().tolist() == [0, 0.2]
    assert read(tmp_path, "t_s,position\n0,0.1\n")[0].at(np.array([5.0])) == 0.1


def test_a_column_that_is_no_state_is_named(tmp_path):
    assert "'thta'" in read(tmp_path, "t_s,position,thta\n0,0,0\n1,0.1,0\n")[1][0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t_s,pos\n0,0\n1,1\n", "'pos'.*position, speed"),
        ("position\n0\n1\n", "t_s"),
        ("t_s,position\n0,0\n2,0\n1,0\n3,0\n", "goes back from 2 to 1"),
        ("t_s,position\n0,0\n1,0\n2,nan\n3,0\n", "line 4"),
        ("t_s,position\n0,0\n1,0\n2,o.1\n3,0\n", "line 4"),
        ("t_s,position\n", "r.csv"),
        ("", "r.csv"),
    ],
)
def test_a_bad_one_is_refused_by_place(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@pytest.mark.parametrize("cell", ["o.2", "100ms", "<0.1"])
def test_a_bad_cell_is_not_read_as_a_delay_or_a_loss(tmp_path, cell):
    (tmp_path / "r.csv").write_text(f"t_s,{RIG.plant.states[0]}\n0,0\n1,0.1\n2,{cell}\n")
    with pytest.raises(InputError, match=rf"line 4.*found '{cell}', expected a number$"):
        load_reference(tmp_path / "r.csv", RIG)
