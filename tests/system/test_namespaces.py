"""A device, a broker and two controllers, each on a machine of its own: a network namespace.

The namespaces have no names, and no way out. They go when the processes that hold them do.
"""

import subprocess
import time
from contextlib import ExitStack

import pytest

from testkit.environment import program
from testkit.mosquitto import Mosquitto
from testkit.processes import Lab

BROKER = "192.0.2.1"
URL = f"mqtt://{BROKER}/lab/rig"
WATCHDOG = 4
CUT = """
table inet cut {
    chain incoming { type filter hook input priority 0; policy drop; }
    chain outgoing { type filter hook output priority 0; policy drop; }
}
"""
MEND = "delete table inet cut"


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


@pytest.fixture
def machines(tmp_path):
    with ExitStack() as stack:
        hub, *others = (Machine(stack) for _ in range(4))
        hub.ip("link set lo up", f"address add {BROKER}/32 dev lo")
        for number, machine in enumerate(others, 2):
            address = f"192.0.2.{number}"
            hub.ip(
                f"link add to{number} type veth peer name wire netns {machine.pid}",
                f"address add {BROKER} peer {address} dev to{number}",
                f"link set to{number} up",
            )
            machine.ip(f"address add {address} peer {BROKER} dev wire", "link set wire up")
        settings = f"listener 1883 {BROKER}\nallow_anonymous true\nset_tcp_nodelay true"
        stack.enter_context(Mosquitto(tmp_path, settings, launcher=hub.launcher))
        yield others


def test_a_cut_controller_hands_over_to_a_standby_and_a_cut_device_goes_safe(machines, tmp_path):
    at_the_rig, office, spare = machines
    with Lab(tmp_path, WATCHDOG) as lab:
        plant = lab.emulate(URL, launcher=at_the_rig.launcher)
        first = lab.run(URL, launcher=office.launcher)
        standby = lab.run(URL, "--standby", launcher=spare.launcher)
        standby.wait_until(lambda: standby.rows)
        plant.wait_until_driven()

        office.nft(CUT)
        cut_at = time.time()
        plant.wait_for_rows(1, lambda row: float(row["unix_time_s"]) > cut_at + WATCHDOG)
        plant.wait_until_driven()
        assert standby.events("standby")[-1]["driving"]
        office.nft(MEND)
        standby.wait_until(lambda: not standby.events("standby")[-1]["driving"])
        plant.wait_until_driven()
        assert plant.modes == ["disarmed", "waiting", "running"]

        at_the_rig.nft(CUT)
        plant.wait_for("fault")
        at_the_rig.nft(MEND)
        assert (first.exit_code(), first.summary["fault"]) == (1, "watchdog")
        plant.wait_for_rows(2)
        assert plant.modes == ["disarmed", "waiting", "running", "watchdog"]
        plant.assert_nothing_stale()
