"""A device, a broker and two controllers, each on a machine of its own: a network namespace."""

import secrets
import subprocess
import time
from contextlib import ExitStack

import pytest

from testkit.environment import FARLOOP
from testkit.namespaces import HUB, star
from testkit.processes import Lab

URL = f"mqtt://{HUB}/lab/rig"
WATCHDOG = 4
CUT = """
table inet cut {
    chain incoming { type filter hook input priority 0; policy drop; }
    chain outgoing { type filter hook output priority 0; policy drop; }
}
"""
MEND = "delete table inet cut"


@pytest.fixture
def machines(tmp_path):
    with ExitStack() as stack:
        yield star(stack, tmp_path, 3)


def test_a_cut_controller_hands_over_to_a_standby_and_a_cut_device_goes_safe(machines, tmp_path):
    _, at_the_rig, office, spare = machines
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


def test_on_udp_the_device_may_move_and_a_third_machine_can_stop_it(machines, tmp_path):
    office, at_the_rig, spare, _ = machines
    (tmp_path / "key").write_text(secrets.token_hex(32))
    url = f"udp://{HUB}:7400?key_file={tmp_path / 'key'}"
    with Lab(tmp_path, WATCHDOG) as lab:
        plant = lab.emulate(url, launcher=at_the_rig.launcher)
        run = lab.run(url.replace(HUB, "0.0.0.0"), launcher=office.launcher)
        plant.wait_until_driven()
        office.ip("route add 192.0.2.99 dev to2")
        at_the_rig.ip("address flush dev wire", f"address add 192.0.2.99 peer {HUB} dev wire")
        plant.wait_until_driven()
        subprocess.run([*spare.launcher, *FARLOOP, "stop", "--link", url], check=True)
        run.exit_code()
        plant.wait_for_rows(1)
        assert plant.modes == ["disarmed", "waiting", "running", "disarmed"]
        plant.assert_nothing_stale()
