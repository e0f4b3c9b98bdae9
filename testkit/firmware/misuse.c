/* What the library does for a caller who sets it up wrongly. */
#include <assert.h>
#include <string.h>

#include "farloop.h"

FARLOOP_CONFIG(1, 1) good = {
    300000, {0.5f}, {{-3, 3}}, {{-INFINITY, INFINITY}}, {{-1, 1}}, FARLOOP_IF_OPTIONS(1000000)};

static farloop_device device;
static float memory[FARLOOP_MEMORY(1, 1)];
static const float x[1] = {0};

static void count_byte(void *count, uint8_t byte) { *(int *)count += byte + 1; }

static void assert_inert(bool started, float output) {
    int sent = 0;
    assert(!started);
    for (int i = 0; i < 300; i++) farloop_receive(&device, (uint8_t)i, 0);
    assert(!farloop_poll(&device, 2000000, x));
    farloop_send(&device, 2000000, x, count_byte, &sent);
    farloop_trip(&device);
    assert(!sent && !farloop_guard(&device, 0));
    assert(farloop_current_mode(&device) == FARLOOP_DISARMED);
    assert(farloop_output(&device, 0) == output);
}

/* Starts with one word of the good config replaced. */
static bool start_with(size_t word, const void *value) {
    static float config[sizeof good / 4];
    memcpy(config, &good, sizeof good);
    memcpy(config + word, value, 4);
    return farloop_init(&device, config, 1, 1, memory, FARLOOP_COUNT(memory), 1);
}

int main(void) {
    const size_t room = FARLOOP_COUNT(memory);
    assert(FARLOOP_INIT(&device, good, memory, 1));
    assert(farloop_poll(&device, 0, x));
    assert(farloop_output(&device, 0) == 0.5f && farloop_output(&device, 1) == 0);

    assert_inert(FARLOOP_INIT(&device, good, memory, 0), 0.5f);
    assert_inert(farloop_init(&device, &good, 0, 1, memory, room, 1), 0);
    assert_inert(farloop_init(&device, &good, 17, 1, memory, 1000, 1), 0);
    assert_inert(farloop_init(&device, &good, 1, 0, memory, room, 1), 0);
    assert_inert(farloop_init(&device, &good, 1, 9, memory, 1000, 1), 0);
    assert_inert(farloop_init(&device, &good, 1, 1, memory, room - 1, 1), 0);
    assert_inert(start_with(0, &(uint32_t){0}), 0.5f);
    assert_inert(start_with(0, &(uint32_t){FARLOOP_MAX_TIME_US + 1}), 0.5f);
    assert_inert(start_with(1, &(float){NAN}), 0);
    assert_inert(start_with(2, &(float){4}), 0.5f);
    assert_inert(start_with(4, &(float){INFINITY}), 0.5f);
    assert_inert(start_with(6, &(float){NAN}), 0.5f);
    assert_inert(start_with(7, &(float){NAN}), 0.5f);
#ifdef FARLOOP_OPTIONS
    FARLOOP_CONFIG(16, 8) widest = {.watchdog_us = 1, .fallback_us = 1};
    static float most[FARLOOP_MEMORY(16, 8)];
    assert_inert(FARLOOP_INIT(&device, widest, most, 1), 0);
    assert_inert(start_with(8, &(uint32_t){FARLOOP_MAX_FALLBACK_US + 1}), 0.5f);
#endif
    return 0;
}
