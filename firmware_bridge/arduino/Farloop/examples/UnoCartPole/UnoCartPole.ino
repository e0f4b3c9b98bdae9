// A Farloop device on an Arduino Uno, over USB serial. The pins are listed in pins.h.
// Software is no substitute for a power switch within reach.

#include <avr/eeprom.h>
#include <avr/wdt.h>

#define FARLOOP_OPTIONS  // the fallback, and what a swing-up and retries need
#include "farloop.h"

// ======== Edit this block ========

// The guards, in the board's own units. A controller may tighten them, never loosen them.
#define STATES 4
#define INPUTS 1
FARLOOP_CONFIG(STATES, INPUTS) config = {
    300000,  // watchdog, in microseconds
    {0},     // safe output
    {{-10.0f, 10.0f}},  // limits of the force
    {{-0.9f, 0.9f}, {-INFINITY, INFINITY}, {-0.6f, 0.6f}, {-INFINITY, INFINITY}},  // of the state
    {{-0.2f, 0.2f}, {-0.5f, 0.5f}, {-0.1f, 0.1f}, {-0.8f, 0.8f}},  // a run starts only inside these
    0,  // the longest that the board may balance alone, in microseconds
};
const uint32_t FALLBACK_TICK_US = 1000;  // the rig file's sensor_period

// The plant. Negate a value to turn its direction round. An encoder gives 4 counts a line.
const float METRES_PER_COUNT = 0.080 / 2048;  // positive to the right
const long POLE_COUNTS_PER_TURN = 2048;       // positive anticlockwise
const float FULL_PWM_NEWTONS = 10.0;          // no less than the limit of the force
const uint8_t RATE_WINDOW_MS = 10;            // longer gives smoother rates, and later ones
#define BASE CART
#define HAS_STEPPER 0
enum { BASE_AT = 0, BASE_RATE_AT = 1, THETA_AT = 2, OMEGA_AT = 3 };  // places in the state

const unsigned long BAUD = 115200;

// ======== End of the block ========

static farloop_device device;

#include "plant_io.h"

#ifndef PLANT_HAS_STOP
#define plant_stop plant_drive
#endif

const uint16_t TICK_US = 1000;
const uint16_t LOOP_PATIENCE_TICKS = 1000;
uint16_t *const BOOT_COUNT_IN_EEPROM = (uint16_t *)(E2END - 1);

static float memory[FARLOOP_MEMORY(STATES, INPUTS)];
static volatile bool loop_has_run;

// Runs straight after the reset vector, before any variable is set up.
extern "C" void before_main() __attribute__((naked, used, section(".init3")));
void before_main() {
    plant_make_safe();
    MCUSR = 0;  // After a reset by the hardware watchdog, it is still on until this is cleared.
    wdt_disable();
}

static uint16_t count_this_boot() {
    uint16_t boot = eeprom_read_word(BOOT_COUNT_IN_EEPROM) + 1;
    if (!boot) boot = 1;
    eeprom_update_word(BOOT_COUNT_IN_EEPROM, boot);
    return boot;
}

static void drive_output() {
    float u[INPUTS];
    for (uint8_t i = 0; i < INPUTS; i++) u[i] = farloop_output(&device, i);
    const bool is_running = farloop_current_mode(&device) == FARLOOP_RUNNING;
    is_running ? plant_drive(u) : plant_stop(u);
    digitalWrite(LED_BUILTIN, is_running);
}

static void pause_tick() { TIMSK2 = 0; }

static void resume_tick() { TIMSK2 = _BV(OCIE2A); }

ISR(TIMER2_COMPA_vect) {
    static uint16_t ticks_without_loop;
    pause_tick();
    interrupts();  // Encoder edges and serial bytes cannot wait for the rest.

    // Looking two ticks ahead cuts the motor by the watchdog time, not just after it.
    if (!farloop_guard(&device, micros() + 2 * TICK_US)) drive_output();
    plant_tick();

    // The hardware watchdog resets the board 32 ms after the ticks stop, or 1 s after loop() does.
    if (loop_has_run) ticks_without_loop = 0;
    loop_has_run = false;
    if (ticks_without_loop < LOOP_PATIENCE_TICKS) {
        ticks_without_loop++;
        wdt_reset();
    }
    noInterrupts();
    resume_tick();
}

// Serial holds 63 bytes, and then waits for the wire. The rest of a long sample waits here instead,
// so that the limits are checked and the fallback runs meanwhile.
static uint8_t unsent[128], unsent_first, unsent_count;

static void send_oldest() {
    Serial.write(unsent[unsent_first++ % sizeof unsent]);
    unsent_count--;
}

static void put_byte(void *, uint8_t byte) {
    unsent[(unsent_first + unsent_count++) % sizeof unsent] = byte;
    if (unsent_count == sizeof unsent || Serial.availableForWrite()) send_oldest();
}

// In a takeover each poll is a step of the fallback, so polls keep to its tick.
static bool poll_is_due(uint32_t now_us) {
    static uint32_t tick_us;
    const uint32_t passed_us = now_us - tick_us;
    const bool is_alone = farloop_is_alone(&device);
    if (is_alone && passed_us < FALLBACK_TICK_US) return false;
    tick_us = is_alone && passed_us < 2 * FALLBACK_TICK_US ? tick_us + FALLBACK_TICK_US : now_us;
    return true;
}

void setup() {
    pinMode(LED_BUILTIN, OUTPUT);
    Serial.begin(BAUD);
    if (!FARLOOP_INIT(&device, config, memory, count_this_boot()))
        Serial.println(F("farloop: the guards are no good; check the two times, and low <= high"));
    plant_begin();
    drive_output();

    TCCR2A = _BV(WGM21);
    TCCR2B = _BV(CS22);  // The clock divided by 64.
    OCR2A = F_CPU / 64 / (1000000 / TICK_US) - 1;
    wdt_enable(WDTO_30MS);
    resume_tick();
}

void loop() {
    loop_has_run = true;
    while (unsent_count && Serial.availableForWrite()) send_oldest();
    for (int waiting = Serial.available(); waiting; waiting--)
        farloop_receive(&device, Serial.read(), micros());

    float x[STATES];
    const uint32_t now_us = micros();
    if (!poll_is_due(now_us)) return;
    if (!plant_read(x)) farloop_trip(&device);
    const bool round_is_over = farloop_poll(&device, now_us, x);
    if (round_is_over || farloop_is_alone(&device)) {
        pause_tick();
        drive_output();
        resume_tick();
    }
    if (round_is_over) farloop_send(&device, now_us, x, put_byte, NULL);
}
