/* Plays the events of script.py on the shipped C library, and prints its answers.
 * On the host they come from standard input. On an AVR they are compiled in, as script.h. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "farloop.h"

static uint32_t fallback_us;

#ifdef __AVR__
#include "avr_console.h"
#include "script.h"

static int next_char(void) {
    static const char *at = SCRIPT;
    const char c = (char)pgm_read_byte(at++);
    return c ? c : EOF;
}

static const void *place_config(const uint8_t *bytes, size_t count) {
    static uint8_t boots;
    (void)bytes, (void)count;
    return CONFIGS[boots++];
}
#else
#define next_char getchar
#define console_open()
#define console_close()

/* Memory is of just the right size, so that the sanitizer sees any step beyond it. */
static const void *place_config(const uint8_t *bytes, size_t count) {
    static uint8_t *config;
    free(config);
    config = malloc(count FARLOOP_IF_OPTIONS(+ 4));
    FARLOOP_IF_OPTIONS(memcpy(config + count, &fallback_us, 4);)
    return memcpy(config, bytes, count);
}
#endif

enum { TEST_CAPABILITY = 0x80 };

static char line[8192];
static farloop_device device;
static float *memory, *x;
static size_t states, inputs, sent;

static bool read_line(void) {
    size_t length = 0;
    int c;
    while ((c = next_char()) != EOF && c != '\n' && length < sizeof line - 1) line[length++] = (char)c;
    line[length] = 0;
    return c == '\n';
}

static uint32_t next_number(void) {
    const char *word = strtok(NULL, " ");
    return word ? (uint32_t)strtoul(word, NULL, 10) : 0;
}

static uint8_t digit(char c) { return (uint8_t)(c <= '9' ? c - '0' : c - 'a' + 10); }

static size_t unhex_in_place(char *text) {
    const size_t count = text ? strlen(text) / 2 : 0;
    for (size_t i = 0; i < count; i++) text[i] = (char)(digit(text[2 * i]) << 4 | digit(text[2 * i + 1]));
    return count;
}

static void put_hex(void *context, uint8_t byte) {
    if (context) ++*(size_t *)context;
    putchar("0123456789abcdef"[byte >> 4]);
    putchar("0123456789abcdef"[byte & 15]);
}

static void boot(const uint8_t *config, size_t count) {
    states = next_number(), inputs = next_number();
    const uint16_t id = (uint16_t)next_number();
    const uint32_t first_k = next_number();
    const uint8_t capabilities = (uint8_t)next_number();
    fallback_us = next_number();
    free(memory), free(x);
    memory = malloc(FARLOOP_MEMORY(states, inputs) * sizeof *memory);
    x = malloc(states * sizeof *x);
    if (!farloop_init(&device, place_config(config, count), states, inputs, memory,
                      FARLOOP_MEMORY(states, inputs), id))
        abort();
    device.k = first_k - 1;
    device.capabilities |= capabilities & TEST_CAPABILITY;
}

static void print_answer(bool sample_is_due, uint32_t now_us) {
    static const char *const MODES[] = {"", "disarmed", "waiting", "running", "fault"};
    printf("%s ", MODES[farloop_current_mode(&device)]);
    for (uint8_t i = 0; i < inputs; i++) {
        const float u = farloop_output(&device, i);
        for (uint8_t at = 0; at < 4; at++) put_hex(NULL, ((const uint8_t *)&u)[at]);
    }
    for (int i = 0; i < FARLOOP_DROP_KINDS; i++) printf("%c%u", i ? ',' : ' ', device.dropped[i]);
    printf(sample_is_due ? " " : " -");
    sent = 0;
    if (sample_is_due) farloop_send(&device, now_us, x, put_hex, &sent);
    if (sent > FARLOOP_SAMPLE_BYTES(states, inputs)) abort();
    putchar('\n');
}

int main(void) {
    console_open();
    while (read_line()) {
        const char *kind = strtok(line, " ");
        const uint32_t now_us = next_number();
        uint8_t *data = (uint8_t *)strtok(NULL, " ");
        const size_t count = unhex_in_place((char *)data);
        bool sample_is_due = false;
        if (!strcmp(kind, "boot")) {
            boot(data, count);
        } else if (!strcmp(kind, "receive")) {
            for (size_t i = 0; i < count; i++) farloop_receive(&device, data[i], now_us);
        } else if (!strcmp(kind, "poll")) {
            sample_is_due = farloop_poll(&device, now_us, memcpy(x, data, count));
        } else if (!strcmp(kind, "guard")) {
            const bool may_drive = farloop_guard(&device, now_us);
            if (may_drive != (farloop_current_mode(&device) == FARLOOP_RUNNING)) abort();
        } else {
            farloop_trip(&device);
        }
#ifdef FARLOOP_OPTIONS
        if (farloop_is_alone(&device) && farloop_current_mode(&device) != FARLOOP_RUNNING) abort();
#endif
        print_answer(sample_is_due, now_us);
    }
    console_close();
    return 0;
}
