/* Starts driver.c on qemu's MPS2 board, where newlib reaches the host by semihosting. */
#include <stdint.h>

void _start(void);

static void reset(void) {
    *(volatile uint32_t *)0xE000ED14 |= 1 << 3; /* trap an unaligned access, as a Cortex-M0 does */
    _start();
}

/* A fault ends qemu with an error, by semihosting's exit. */
static void fault(void) { __asm__ volatile("movs r0, #0x18; movs r1, #0; bkpt 0xAB"); }

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20010000, reset, fault, fault};
