"""Machines on a network of their own: namespaces with no names, and no way out.

They go when the processes that hold them do.
"""

import subprocess

import pytest

from testkit.environment import program
from testkit.mosquitto import Mosquitto

HUB = "192.0.2.1"


class Machine:
    def __init__(self, stack):
        hold = [program("unshare", "util-linux"), "--net", "sh", "-c", "echo ready; exec cat"]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        holder = stack.enter_context(subprocess.Popen(hold, text=True, **pipes))
        if not holder.stdout.readline():
            pytest.skip(f"needs the right to make network namespaces: {holder.stderr.read()}")
        self.pid = holder.pid
        self.launcher = [program("nsenter", "util-linux"), f"--target={self.pid}", "--net"]

    def ip(self, *commands):
        self._feed([program("ip", "iproute2"), "-batch", "-"], "\n".join(commands))

    def nft(self, rules):
        self._feed([program("nft", "nftables"), "--file", "-"], rules)

    def _feed(self, command, text):
        subprocess.run([*self.launcher, *command], input=text + "\n", text=True, check=True)


def star(stack, folder, count):
    """A hub with a broker, and `count` machines on a wire each, at 192.0.2.2 and on."""
    hub, *others = (Machine(stack) for _ in range(1 + count))
    hub.ip("link set lo up", f"address add {HUB}/32 dev lo")
    for number, machine in enumerate(others, 2):
        address = f"192.0.2.{number}"
        hub.ip(
            f"link add to{number} type veth peer name wire netns {machine.pid}",
            f"address add {HUB} peer {address} dev to{number}",
            f"link set to{number} up",
        )
        machine.ip(f"address add {address} peer {HUB} dev wire", "link set wire up")
    settings = f"listener 1883 {HUB}\nallow_anonymous true\nset_tcp_nodelay true"
    stack.enter_context(Mosquitto(folder, settings, launcher=hub.launcher))
    return hub, *others
