// The Uno's pins.
//
//     D2, D3   the base's encoder, A and B    D12  the motor's direction, high for a positive input
//     D4, D5   the pole's encoder, A and B    D9   its PWM at 20 kHz, or STEP; pull it down with 10 kΩ
//     D7       end switches, to ground        D13  lit while the motor is driven
//     D8       button, to ground: held through a reset, it says that the base is in the middle

#include <util/atomic.h>

#define UNINTERRUPTED ATOMIC_BLOCK(ATOMIC_RESTORESTATE)
#define KEPT_THROUGH_RESET __attribute__((section(".noinit")))

const uint8_t ENCODER_PINS = _BV(PD2) | _BV(PD3) | _BV(PD4) | _BV(PD5);
const uint8_t END_SWITCH_PIN = _BV(PD7), DIRECTION_PIN = _BV(PB4), MOTOR_PIN = _BV(PB1);
const uint8_t MIDDLE_BUTTON_PIN = _BV(PB0);
const uint16_t STEP_TICKS_A_SECOND = 20000;  // The PWM's frequency too, and the fastest stepping.
const uint16_t FULL_PWM = F_CPU / 2 / STEP_TICKS_A_SECOND;

static inline __attribute__((always_inline)) void plant_make_safe() {
    PORTB &= ~(MOTOR_PIN | DIRECTION_PIN);
    DDRB |= MOTOR_PIN | DIRECTION_PIN;
}

ISR(PCINT2_vect) { on_encoders(PIND >> PD2); }

#if HAS_STEPPER
ISR(TIMER1_COMPA_vect) { on_step_tick(); }
#endif

static void pins_begin(uint8_t *encoder_pins) {
    PORTD |= ENCODER_PINS | END_SWITCH_PIN;
    PORTB |= MIDDLE_BUTTON_PIN;
    delay(1);  // The pull-ups take a moment to charge a long cable.
    *encoder_pins = PIND >> PD2;
    PCMSK2 = ENCODER_PINS;
    PCICR |= _BV(PCIE2);

    // A plain count for a stepper. Or phase-correct PWM, in which a duty of 0 gives no pulse at all.
    TCCR1B = 0;
    TCCR1A = HAS_STEPPER ? 0 : _BV(COM1A1) | _BV(WGM11);
    TCCR1B = HAS_STEPPER ? _BV(WGM12) : _BV(WGM13);
    ICR1 = FULL_PWM;
    OCR1A = HAS_STEPPER ? F_CPU / STEP_TICKS_A_SECOND - 1 : 0;
    TCNT1 = 0;
    TIMSK1 = HAS_STEPPER ? _BV(OCIE1A) : 0;
    TCCR1B |= _BV(CS10);
}

static bool pins_end_switch_is_open() { return PIND & END_SWITCH_PIN; }

static bool pins_button_is_pressed() { return !(PINB & MIDDLE_BUTTON_PIN); }

// From -1 to 1.
static inline void pins_set_duty(float duty) {
    OCR1A = fabs(duty) < 1 ? (uint16_t)(fabs(duty) * FULL_PWM + 0.5f) : FULL_PWM;
    if (duty > 0) PORTB |= DIRECTION_PIN;
    if (duty < 0) PORTB &= ~DIRECTION_PIN;
}

// A DRV8825, the slowest of the usual drivers, needs 0.65 µs before a pulse and 1.9 µs of it.
static inline void pins_step(bool is_forward) {
    PORTB = is_forward ? PORTB | DIRECTION_PIN : PORTB & ~DIRECTION_PIN;
    __builtin_avr_delay_cycles(F_CPU / 1000000);
    PORTB |= MOTOR_PIN;
    __builtin_avr_delay_cycles(2 * F_CPU / 1000000);
    PORTB &= ~MOTOR_PIN;
}
