// The cart-pole's pins. The state is position, speed, theta (0 is upright) and omega.
//
//     D2, D3   cart encoder, A and B      D12  motor direction, high to the right
//     D4, D5   pole encoder, A and B      D9   motor PWM, 20 kHz; pull it down with 10 kΩ
//     D7       end switches, to ground    D13  lit while the motor is driven
//     D8       button, to ground: held through a reset, it says that the cart is in the middle
//
// After a reset the board is silent until the pole has hung still for a second: that is "down".
// The middle is where the cart stands at power-on. It is kept through a reset, such as opening the
// port causes, if the cart is at rest. If not, counts were missed, so the position is NaN and no
// run can start. Centre the cart, and use the button or turn the power off and on.

#include <util/atomic.h>

const uint8_t ENCODER_PINS = _BV(PD2) | _BV(PD3) | _BV(PD4) | _BV(PD5);
const uint8_t END_SWITCH_PIN = _BV(PD7), DIRECTION_PIN = _BV(PB4), PWM_PIN = _BV(PB1);
const uint8_t MIDDLE_BUTTON_PIN = _BV(PB0);
const uint16_t FULL_PWM = F_CPU / 2 / 20000, STILL_MS = 1000;
// A cart that has kept within this for STILL_MS will go little further during the bootloader.
const float AT_REST_METRES = 0.001;

struct Encoder {
    volatile int32_t count;
    volatile int16_t counts_in_window;
    int16_t history[RATE_WINDOW_MS];

    // Each argument is an encoder's two pins, A in bit 0. A before B counts up.
    void step(uint8_t before, uint8_t now) {
        const uint8_t changed = (before ^ now) & 3;
        if (changed == 1 || changed == 2) count = count + ((now ^ before >> 1) & 1 ? 1 : -1);
    }

    void note(uint8_t slot) {
        int16_t now;
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) now = (int16_t)count;
        counts_in_window = (int16_t)((uint16_t)now - (uint16_t)history[slot]);
        history[slot] = now;
    }

    void read(int32_t *position, float *per_second) const {
        int16_t moved;
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            *position = count;
            moved = counts_in_window;
        }
        *per_second = moved * (1000.0f / RATE_WINDOW_MS);
    }
};

static Encoder cart, pole;
static uint8_t last_pins;
static bool middle_is_known;
static volatile bool motor_has_driven;

// A reset leaves this RAM as it is, and power-on leaves noise in it. The Uno's bootloader clears the
// register that would tell them apart. A reset may come in mid-write, so there are two slots.
const uint32_t KEPT_MARK = 0x6D1DD1E5;
const uint8_t NO_SLOT = 0xFF;
static volatile struct {
    uint32_t mark;
    uint8_t slot;
    int32_t count[2], inverse[2];
} kept __attribute__((section(".noinit")));
static int32_t resting_count;
static uint16_t resting_ms;

ISR(PCINT2_vect) {
    const uint8_t pins = PIND;
    cart.step(last_pins >> PD2, pins >> PD2);
    pole.step(last_pins >> PD4, pins >> PD4);
    last_pins = pins;
}

static inline __attribute__((always_inline)) void plant_make_safe() {
    PORTB &= ~(PWM_PIN | DIRECTION_PIN);
    DDRB |= PWM_PIN | DIRECTION_PIN;
}

// Every millisecond: note the cart's place for the next boot, or that it cannot be trusted.
static void keep_cart() {
    const int32_t tolerance = 1 + AT_REST_METRES / fabs(METRES_PER_COUNT);
    const uint8_t spare = kept.slot == 0;
    int32_t count;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) count = cart.count;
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
static void recall_cart() {
    const uint8_t slot = kept.slot;
    if (slot > 1 || kept.inverse[slot] != ~kept.count[slot]) return;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) cart.count = resting_count = kept.count[slot];
    middle_is_known = true;
    resting_ms = STILL_MS;
    for (uint16_t ms = 0; ms < STILL_MS / 4 && middle_is_known; ms++) {
        delay(1);
        keep_cart();
        middle_is_known = resting_ms == STILL_MS;
    }
}

// A cart on an end switch is not in the middle.
static void take_as_middle() {
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) cart.count = resting_count = 0;
    middle_is_known = PIND & END_SWITCH_PIN;
    resting_ms = STILL_MS;
    keep_cart();
    kept.mark = KEPT_MARK;
}

// A zero taken from a swinging pole would put "upright" in the wrong place.
static void zero_when_still() {
    for (uint16_t still_ms = 0; still_ms < STILL_MS; still_ms++) {
        delay(1);
        keep_cart();
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            if (labs(pole.count) > 1) pole.count = still_ms = 0;
        }
    }
}

static void plant_begin() {
    PORTD |= ENCODER_PINS | END_SWITCH_PIN;
    PORTB |= MIDDLE_BUTTON_PIN;
    delay(1);  // The pull-ups take a moment to charge a long cable.
    last_pins = PIND;
    PCMSK2 = ENCODER_PINS;
    PCICR |= _BV(PCIE2);
    const bool is_in_middle = kept.mark != KEPT_MARK || !(PINB & MIDDLE_BUTTON_PIN);
    if (!is_in_middle) recall_cart();
    zero_when_still();
    if (is_in_middle) take_as_middle();
    for (uint8_t slot = 0; slot < RATE_WINDOW_MS; slot++) cart.note(slot);
    cart.note(0);  // The speed starts at zero, wherever the cart is.

    // Phase-correct PWM, in which a duty of 0 gives no pulse at all.
    TCCR1B = 0;
    TCCR1A = _BV(COM1A1) | _BV(WGM11);
    TCCR1B = _BV(WGM13);
    ICR1 = FULL_PWM;
    OCR1A = 0;
    TCNT1 = 0;
    TCCR1B |= _BV(CS10);
}

static void plant_tick() {
    static uint8_t slot;
    cart.note(slot);
    pole.note(slot);
    if (++slot == RATE_WINDOW_MS) slot = 0;
    keep_cart();
}

static bool plant_read(float *x) {
    const long turn = labs(POLE_COUNTS_PER_TURN);
    const float radians_per_count = TWO_PI / POLE_COUNTS_PER_TURN;
    int32_t count;
    float per_second;

    cart.read(&count, &per_second);
    x[0] = middle_is_known ? count * METRES_PER_COUNT : NAN;
    x[1] = per_second * METRES_PER_COUNT;

    // A run sees the angle go on through whole turns. Between runs it is within half a turn of
    // upright, so that a hand may lift the pole either way.
    static int32_t whole_turns;
    pole.read(&count, &per_second);
    if (farloop_current_mode(&device) != FARLOOP_RUNNING) {
        while (count - whole_turns >= turn) whole_turns += turn;
        while (count - whole_turns < 0) whole_turns -= turn;
    }
    count -= whole_turns;
    x[2] = (count - turn / 2.0f) * radians_per_count;
    x[3] = per_second * radians_per_count;
    return PIND & END_SWITCH_PIN;
}

static void plant_drive(const float *u) {
    const float duty = u[0] * (FULL_PWM / FULL_PWM_NEWTONS);
    OCR1A = fabs(duty) < FULL_PWM ? (uint16_t)(fabs(duty) + 0.5f) : FULL_PWM;
    if (duty != 0) motor_has_driven = true;
    if (duty > 0) PORTB |= DIRECTION_PIN;
    if (duty < 0) PORTB &= ~DIRECTION_PIN;
}
