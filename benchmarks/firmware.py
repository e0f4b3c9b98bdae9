"""The size and speed of the C library on an ATmega328P, for 4 states and 1 input."""

from testkit.firmware import avr, build

CYCLES_PER_MS = 16_000


def main():
    flash, ram = avr.library_sizes()
    stack, to_apply, to_send = avr.round_cost()
    print(f"library: {flash} bytes of flash, {ram} of RAM, and {stack} of stack during a call")
    print(f"from a command's last byte to its output: {to_apply / CYCLES_PER_MS:.2f} ms")
    print(f"making a sample: {to_send / CYCLES_PER_MS:.2f} ms")
    flash, ram = avr.sizes(build.uno_example())
    print(f"Uno sketch: {flash} bytes of flash, {ram} of RAM")


if __name__ == "__main__":
    main()
