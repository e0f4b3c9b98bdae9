"""The `farloop` command: finds a subcommand, and turns errors into messages and exit codes."""

import gc
import os
import sys
from importlib import import_module
from typing import NoReturn

import click

from farloop.cli.symbols import spell_out_in_all_output
from farloop.version import __version__

# The summaries stand here so that `farloop --help` imports no subcommand.
SUBCOMMANDS = {
    "demo": "Balance an emulated pendulum, from the probe to the redesign.",
    "init": "Write a rig file to start from.",
    "doctor": "Check a rig's link, sensors and motor before its first run.",
    "probe": "Measure the link, with the motor off.",
    "echo": "Be the far end of a probe, with no rig.",
    "delays": "Describe a delay log, and name what is wrong with the link.",
    "design": "Design gains for a link, and say whether they will hold.",
    "check": "Say whether given gains will hold on a link.",
    "simulate": "Run the loop in virtual time.",
    "emulate": "Stand in for the rig, in real time.",
    "run": "Arm the rig and balance it.",
    "identify": "Fit the rig's model to a log of its motion.",
    "stop": "Stop a rig, whoever is driving it.",
    "report": "Make one HTML page from a log.",
    "paper": "Reproduce the example in Hosoe's paper.",
    "broker": "Serve MQTT to this computer alone, for trying things out.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(SUBCOMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in SUBCOMMANDS:
            return None
        gc.disable()  # Imports make no garbage, and looking for it takes a tenth of their time.
        try:
            command: click.Command = import_module(f"farloop.cli.commands.{cmd_name}").command
        finally:
            gc.freeze()
            gc.enable()
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(SUBCOMMANDS.items()))


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="farloop")
def cli() -> None:
    """Balance an unstable machine across a network whose delay is random.

    Start with `farloop demo`. Exit codes: 0 done, 1 a negative answer, 2 bad input, 3 no link.
    """


def main() -> None:
    # Our matrices are small: more BLAS threads only spin, and take the core that a loop needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    spell_out_in_all_output()
    try:
        _run()
    except KeyboardInterrupt:
        _fail("interrupted", 1)


def _run() -> None:
    from farloop_bridge.errors import LinkError, LinkSettingError
    from farloop_design.common.errors import InputError

    try:
        cli(prog_name="farloop")
    except (InputError, LinkSettingError) as error:
        _fail(error, 2)
    except LinkError as error:
        _fail(error, 3)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 2)


def _fail(error: object, code: int) -> NoReturn:
    click.echo(f"Error: {error}", err=True)
    sys.exit(code)
