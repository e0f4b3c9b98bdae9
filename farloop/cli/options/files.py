"""Read a command's RIG and GAINS, and print their warnings."""

from farloop.cli import terminal
from farloop.cli.options.model import given_model
from farloop.files import gains, rig
from farloop.files.text_files import StrPath
from farloop_runtime.rig import Rig


def load_rig(path: StrPath) -> Rig:
    loaded = rig.load_rig(path, given_model())
    terminal.warn(*loaded.warnings)
    return loaded


def load_gains(path: StrPath, for_rig: Rig) -> gains.GainsFile:
    loaded = gains.load_gains(path, for_rig)
    terminal.warn(*loaded.warnings)
    return loaded
