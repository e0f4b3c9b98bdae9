"""Names the packages that the firmware tests need and this machine lacks.

python -m testkit.firmware.toolchain
"""

import os
import shutil
import sys
from pathlib import Path

ARDUINO_HARDWARE = Path("/usr/share/arduino/hardware")
ARDUINO_BUILDER_RECIPES = Path("/usr/share/arduino-builder")

# Each Debian package, and a program or a file that shows it to be there.
APT = {
    "gcc": "gcc",
    "g++": "g++",
    "libc6-dev": "/usr/include/stdio.h",
    "gcc-avr": "avr-gcc",
    "binutils-avr": "avr-size",
    "avr-libc": "/usr/lib/avr/include/avr/io.h",
    "arduino-core-avr": ARDUINO_HARDWARE / "arduino" / "avr" / "boards.txt",
    "arduino-builder": "arduino-builder",
    "simavr": "simavr",
    "libsimavr-dev": "/usr/include/simavr/sim_avr.h",
    "libelf-dev": "/usr/include/libelf.h",
    "libmbedtls-dev": "/usr/include/mbedtls/md.h",
    "gcc-arm-none-eabi": "arm-none-eabi-gcc",
    "libnewlib-arm-none-eabi": "/usr/lib/arm-none-eabi/newlib/libc.a",
    "qemu-system-arm": "qemu-system-arm",
    "mosquitto": "mosquitto",
}
CONDA_FORGE = {"micropython": "micropython"}


def missing(packages):
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    signs = APT | CONDA_FORGE
    return [
        package for package in packages if not shutil.which(signs[package], mode=os.F_OK, path=path)
    ]


def main():
    from_apt, from_conda = missing(APT), missing(CONDA_FORGE)
    if from_apt or from_conda:
        print("The firmware tests need more packages. On Debian or Ubuntu:", file=sys.stderr)
    if from_apt:
        print("    sudo apt-get install", *from_apt, file=sys.stderr)
    if from_conda:
        print("    micromamba install -c conda-forge", *from_conda, file=sys.stderr)
    return 1 if from_apt or from_conda else 0


if __name__ == "__main__":
    sys.exit(main())
