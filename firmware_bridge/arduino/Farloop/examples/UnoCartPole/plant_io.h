// A pendulum with an encoder, on a base that a motor moves: a cart, an arm or a wheel. The sketch's
// edit block says which, and pins.h lists the wiring. Theta is 0 upright.
//
// After a reset the board is silent until the pole has hung still for a second: that is "down".
// The middle is where the base stands at power-on. It is kept through a reset, such as opening the
// port causes, if the base is at rest. If not, counts were missed, so its position is NaN and no
// run can start. Centre it, and use the button or turn the power off and on.

#define PLANT_HAS_STOP
#define NO_BASE 0
#define CART 1
#define ARM 2
#define WHEEL 3

static void on_encoders(uint8_t pins);
static void on_step_tick();

#include "pins.h"

const uint16_t STILL_MS = 1000;
// A base that has kept within this for STILL_MS, in metres or radians, will go little further
// during the bootloader.
const float AT_REST = 0.001;

struct Encoder {
    volatile int32_t count;
    volatile int16_t counts_in_window;
    int16_t history[RATE_WINDOW_MS];
    int32_t whole_turns;

    // Each argument is an encoder's two pins, A in bit 0. A before B counts up.
    void step(uint8_t before, uint8_t now) {
        const uint8_t changed = (before ^ now) & 3;
        if (changed == 1 || changed == 2) count = count + ((now ^ before >> 1) & 1 ? 1 : -1);
    }

    void note(uint8_t slot) {
        int16_t now;
        UNINTERRUPTED now = (int16_t)count;
        counts_in_window = (int16_t)((uint16_t)now - (uint16_t)history[slot]);
        history[slot] = now;
    }

    void read(int32_t *position, float *per_second) const {
        int16_t moved;
        UNINTERRUPTED {
            *position = count;
            moved = counts_in_window;
        }
        *per_second = moved * (1000.0f / RATE_WINDOW_MS);
    }

    // A run sees an angle go on through whole turns. Between runs it is kept from 0 to one turn.
    int32_t unwound(int32_t position, int32_t turn) {
        if (farloop_current_mode(&device) != FARLOOP_RUNNING) {
            while (position - whole_turns >= turn) whole_turns += turn;
            while (position - whole_turns < 0) whole_turns -= turn;
        }
        return position - whole_turns;
    }
};

static Encoder base, pole;
static uint8_t last_pins;
static bool middle_is_known;
static volatile bool motor_has_driven;

// A reset leaves this RAM as it is, and power-on leaves noise in it. The Uno's bootloader clears the
// register that would tell them apart. A reset may come in mid-write, so there are two slots.
const uint32_t KEPT_MARK = 0x6D1DD1E5;
const uint8_t NO_SLOT = 0xFF;
static KEPT_THROUGH_RESET volatile struct {
    uint32_t mark;
    uint8_t slot;
    int32_t count[2], inverse[2];
} kept;
static int32_t resting_count;
static uint16_t resting_ms;

// A stepper's steps are counted in place of the base's encoder.
static void on_encoders(uint8_t pins) {
    if (!HAS_STEPPER) base.step(last_pins, pins);
    pole.step(last_pins >> 2, pins >> 2);
    last_pins = pins;
}

#if HAS_STEPPER
// Its input is an acceleration, so zero would keep it turning. To stop, it slows to rest in this
// time. From a high speed it may lose steps by that, and then must be centred again.
const uint8_t STOP_MS = 20;
const int16_t WHOLE_STEP = 16384;
static volatile int16_t step_rate;  // In parts of a step, for each step tick.
static volatile uint8_t ms_until_rest;
static volatile bool is_stopping;
static volatile float acceleration;

static void on_step_tick() {
    static int16_t phase;
    phase += step_rate;
    if (phase > -WHOLE_STEP && phase < WHOLE_STEP) return;
    const bool is_forward = phase > 0;
    phase += is_forward ? -WHOLE_STEP : WHOLE_STEP;
    base.count = base.count + (is_forward ? 1 : -1);
    pins_step(is_forward);
}

static void move_stepper() {
    const float rate_per_speed = WHOLE_STEP / (METRES_PER_COUNT * STEP_TICKS_A_SECOND);
    static float rate;
    UNINTERRUPTED {
        if (!is_stopping) rate += acceleration * (0.001f * rate_per_speed);
    }
    if (is_stopping) {
        rate = ms_until_rest > 1 ? rate - rate / ms_until_rest : 0;
        if (ms_until_rest) ms_until_rest = ms_until_rest - 1;
    }
    rate = fmax(1 - WHOLE_STEP, fmin(WHOLE_STEP - 1, rate));
    const int16_t rounded = lround(rate);
    UNINTERRUPTED step_rate = rounded;
    if (rounded) motor_has_driven = true;
}

static void plant_drive(const float *u) {
    UNINTERRUPTED acceleration = u[0], is_stopping = false, ms_until_rest = STOP_MS;
}

static void plant_stop(const float *) { is_stopping = true; }
#else
static void __attribute__((unused)) on_step_tick() {}

static void move_stepper() {}

static void plant_drive(const float *u) {
    if (u[0] != 0) motor_has_driven = true;
    pins_set_duty(u[0] * (1 / FULL_PWM_NEWTONS));
}

static void plant_stop(const float *safe_output) { plant_drive(safe_output); }
#endif

// Every millisecond: note the base's place for the next boot, or that it cannot be trusted.
static void keep_base() {
    const int32_t tolerance = 1 + AT_REST / fabs(METRES_PER_COUNT);
    const uint8_t spare = kept.slot == 0;
    int32_t count;
    UNINTERRUPTED count = base.count;
    if (motor_has_driven || labs(count - resting_count) > tolerance) {
        motor_has_driven = false;
        resting_count = count;
        resting_ms = 0;
    }
    if (resting_ms < STILL_MS) resting_ms++;
    kept.count[spare] = count;
    kept.inverse[spare] = ~count;
    kept.slot = middle_is_known && resting_ms == STILL_MS ? spare : NO_SLOT;
}

// Take up the place that the last boot kept. It must still be at rest a moment later.
static void recall_base() {
    const uint8_t slot = kept.slot;
    if (slot > 1 || kept.inverse[slot] != ~kept.count[slot]) return;
    UNINTERRUPTED base.count = resting_count = kept.count[slot];
    middle_is_known = true;
    resting_ms = STILL_MS;
    for (uint16_t ms = 0; ms < STILL_MS / 4 && middle_is_known; ms++) {
        delay(1);
        keep_base();
        middle_is_known = resting_ms == STILL_MS;
    }
}

// A base on an end switch is not in the middle.
static void take_as_middle() {
    UNINTERRUPTED base.count = resting_count = 0;
    middle_is_known = pins_end_switch_is_open();
    resting_ms = STILL_MS;
    keep_base();
    kept.mark = KEPT_MARK;
}

// A zero taken from a swinging pole would put "upright" in the wrong place.
static void zero_when_still() {
    for (uint16_t still_ms = 0; still_ms < STILL_MS; still_ms++) {
        delay(1);
        keep_base();
        UNINTERRUPTED {
            if (labs(pole.count) > 1) pole.count = still_ms = 0;
        }
    }
}

static void plant_begin() {
    pins_begin(&last_pins);
    const bool is_in_middle = kept.mark != KEPT_MARK || pins_button_is_pressed();
    if (!is_in_middle) recall_base();
    zero_when_still();
    if (is_in_middle) take_as_middle();
    for (uint8_t slot = 0; slot < RATE_WINDOW_MS; slot++) base.note(slot);
    base.note(0);  // The speed starts at zero, wherever the base is.
}

static void plant_tick() {
    static uint8_t slot;
    base.note(slot);
    pole.note(slot);
    if (++slot == RATE_WINDOW_MS) slot = 0;
    move_stepper();
    keep_base();
}

static bool plant_read(float *x) {
    const long turn = labs(POLE_COUNTS_PER_TURN);
    const float radians_per_count = TWO_PI / POLE_COUNTS_PER_TURN;
    int32_t count;
    float per_second;

#if BASE != NO_BASE
    base.read(&count, &per_second);
    if (BASE == WHEEL) {
        const int32_t wheel_turn = lround(TWO_PI / fabs(METRES_PER_COUNT));
        count = base.unwound(count + wheel_turn / 2, wheel_turn) - wheel_turn / 2;
    }
    x[BASE_AT] = middle_is_known || BASE == WHEEL ? count * METRES_PER_COUNT : NAN;
    x[BASE_RATE_AT] = per_second * METRES_PER_COUNT;
#endif

    // Within half a turn of upright between runs, so that a hand may lift the pole either way.
    pole.read(&count, &per_second);
    x[THETA_AT] = (pole.unwound(count, turn) - turn / 2.0f) * radians_per_count;
    x[OMEGA_AT] = per_second * radians_per_count;
    return pins_end_switch_is_open();
}
