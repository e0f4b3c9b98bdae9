/* Standard output for a program in simavr, which prints the UART in short lines. */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <stdio.h>

static void console_byte(char c) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)c;
}

/* Each of simavr's lines is put between < and >, and each of the program's ends with ;. */
static int console_put(char c, FILE *stream) {
    static uint8_t column;
    (void)stream;
    if (!column) console_byte('<');
    console_byte(c == '\n' ? ';' : c);
    if (c == '\n' || ++column == 100) {
        console_byte('>');
        console_byte('\n');
        column = 0;
    }
    return 0;
}

static void console_open(void) {
    static FILE stream = FDEV_SETUP_STREAM(console_put, NULL, _FDEV_SETUP_WRITE);
    UCSR0B = _BV(TXEN0);
    stdout = &stream;
}

/* simavr ends when the chip sleeps with its interrupts off. */
static void console_close(void) {
    cli();
    sleep_enable();
    sleep_cpu();
}
