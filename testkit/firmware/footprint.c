/* The least program that uses all of the library, for 4 states and 1 input. */
#include "farloop.h"

static volatile uint8_t port;

#ifdef WITH_LIBRARY
FARLOOP_CONFIG(4, 1) config = {300000, {0}, {{-1, 1}}, {{0}}, {{0}}, FARLOOP_IF_OPTIONS(1000000)};
static float memory[FARLOOP_MEMORY(4, 1)];
static farloop_device device;

static void put(void *context, uint8_t byte) { (void)context, port = byte; }
#endif

int main(void) {
#ifdef WITH_LIBRARY
    float x[4] = {0};
    FARLOOP_INIT(&device, config, memory, port);
    farloop_receive(&device, port, port);
    if (farloop_poll(&device, port, x)) farloop_send(&device, port, x, put, NULL);
    if (farloop_guard(&device, port)) farloop_trip(&device);
    x[0] = farloop_output(&device, farloop_current_mode(&device));
#endif
    return port;
}
