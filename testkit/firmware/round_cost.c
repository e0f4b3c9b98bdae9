/* On an ATmega328P, prints the stack and the cycles that the library takes for a round. */
#include "avr_console.h"
#include "farloop.h"
#include "script.h"

FARLOOP_CONFIG(4, 1) config = {
    300000, {0}, {{-3, 3}}, {{-1, 1}, {-1, 1}, {-1, 1}, {-1, 1}}, {{-1, 1}, {-1, 1}, {-1, 1}, {-1, 1}},
    FARLOOP_IF_OPTIONS(1000000)};
static float memory[FARLOOP_MEMORY(4, 1)];
static farloop_device device;
static const float x[4] = {0.1f, 0.2f, 0.3f, 0.4f};
static const uint8_t *const FRAMES[] = {ARM, ENGAGE, FEED};
enum { PAINT = 0xA5, PAINTED_BYTES = 400 };

static void discard(void *context, uint8_t byte) { (void)context, (void)byte; }

int main(void) {
    volatile uint8_t *const top = (uint8_t *)SP;
    uint16_t to_apply = 0, to_send = 0, depth = PAINTED_BYTES;
    for (uint16_t i = 0; i < PAINTED_BYTES; i++) *(top - i) = PAINT;
    FARLOOP_INIT(&device, config, memory, 7);
    farloop_send(&device, 0, x, discard, NULL);
    TCCR1B = _BV(CS10);
    for (uint8_t i = 0; i < FARLOOP_COUNT(FRAMES); i++) {
        for (const uint8_t *at = FRAMES[i] + 1; *at; at++) farloop_receive(&device, *at, 0);
        TCNT1 = 0;
        farloop_receive(&device, 0, 0);
        farloop_poll(&device, 0, x);
        to_apply = TCNT1;
        farloop_send(&device, 0, x, discard, NULL);
        to_send = TCNT1 - to_apply;
    }
    while (*(top - (depth - 1)) == PAINT) depth--;
    console_open();
    if (farloop_output(&device, 0) == 2) printf("%u %u %u\n", depth, to_apply, to_send);
    console_close();
}
