// The cart-pole's pins. The state is position, speed, theta (0 is upright) and omega.
//
//     D2, D3   cart encoder, A and B      D12  motor direction, high to the right
//     D4, D5   pole encoder, A and B      D9   motor PWM, 20 kHz; pull it down with 10 kΩ
//     D7       end switches, to ground    D13  lit while the motor is driven
//
// After a reset the board is silent until the pole has hung still for a second. Both encoders then
// count from where they are, so put the cart in the middle.

#include <util/atomic.h>

const uint8_t ENCODER_PINS = _BV(PD2) | _BV(PD3) | _BV(PD4) | _BV(PD5);
const uint8_t END_SWITCH_PIN = _BV(PD7), DIRECTION_PIN = _BV(PB4), PWM_PIN = _BV(PB1);
const uint16_t FULL_PWM = F_CPU / 2 / 20000, STILL_MS = 1000;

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

// A zero taken from a swinging pole would put "upright" in the wrong place.
static void zero_when_still() {
    for (uint16_t still_ms = 0; still_ms < STILL_MS; still_ms++) {
        delay(1);
        ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
            if (labs(pole.count) > 1) pole.count = still_ms = 0;
            cart.count = 0;
        }
    }
}

static void plant_begin() {
    PORTD |= ENCODER_PINS | END_SWITCH_PIN;
    delay(1);  // The pull-ups take a moment to charge a long cable.
    last_pins = PIND;
    PCMSK2 = ENCODER_PINS;
    PCICR |= _BV(PCIE2);
    zero_when_still();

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
}

static bool plant_read(float *x) {
    const long turn = labs(POLE_COUNTS_PER_TURN);
    const float radians_per_count = TWO_PI / POLE_COUNTS_PER_TURN;
    int32_t count;
    float per_second;

    cart.read(&count, &per_second);
    x[0] = count * METRES_PER_COUNT;
    x[1] = per_second * METRES_PER_COUNT;

    pole.read(&count, &per_second);
    count %= turn;
    if (count < 0) count += turn;
    x[2] = (count - turn / 2.0f) * radians_per_count;
    x[3] = per_second * radians_per_count;
    return PIND & END_SWITCH_PIN;
}

static void plant_drive(const float *u) {
    const float duty = u[0] * (FULL_PWM / FULL_PWM_NEWTONS);
    OCR1A = fabs(duty) < FULL_PWM ? (uint16_t)(fabs(duty) + 0.5f) : FULL_PWM;
    if (duty > 0) PORTB |= DIRECTION_PIN;
    if (duty < 0) PORTB &= ~DIRECTION_PIN;
}
