// The pins of a classic ESP32, for a pendulum's plant_io.h. It needs version 3 of the Arduino core.
// The chip takes 3.3 V: a 5 V encoder needs a level shifter.
//
//     32, 33   the base's encoder, A and B    19   the motor's direction, high for a positive input
//     25, 26   the pole's encoder, A and B    18   its PWM at 20 kHz, or STEP; pull it down with 10 kΩ
//     27       end switches, to ground
//     14       button, to ground: held through a reset, it says that the base is in the middle

const uint8_t ENCODER_PINS[] = {32, 33, 25, 26};
const uint8_t MOTOR_PIN = 18, DIRECTION_PIN = 19, END_SWITCH_PIN = 27, MIDDLE_BUTTON_PIN = 14;
const uint16_t STEP_TICKS_A_SECOND = 20000;  // The PWM's frequency too, and the fastest stepping.
const uint8_t PWM_BITS = 11;                 // The most that an 80 MHz clock gives at 20 kHz.

static portMUX_TYPE pins_lock = portMUX_INITIALIZER_UNLOCKED;
struct Uninterrupted {
    bool is_done = false;
    Uninterrupted() { portENTER_CRITICAL(&pins_lock); }
    ~Uninterrupted() { portEXIT_CRITICAL(&pins_lock); }
};
#define UNINTERRUPTED for (Uninterrupted held; !held.is_done; held.is_done = true)
#define KEPT_THROUGH_RESET RTC_NOINIT_ATTR

static void plant_make_safe() {
    pinMode(MOTOR_PIN, OUTPUT);
    pinMode(DIRECTION_PIN, OUTPUT);
    digitalWrite(MOTOR_PIN, LOW);
}

static uint8_t encoder_levels() {
    uint8_t levels = 0;
    for (uint8_t i = 0; i < 4; i++) levels |= digitalRead(ENCODER_PINS[i]) << i;
    return levels;
}

static void pins_begin(uint8_t *encoder_pins) {
    for (uint8_t pin : ENCODER_PINS) pinMode(pin, INPUT_PULLUP);
    pinMode(END_SWITCH_PIN, INPUT_PULLUP);
    pinMode(MIDDLE_BUTTON_PIN, INPUT_PULLUP);
    delay(1);  // The pull-ups take a moment to charge a long cable.
    *encoder_pins = encoder_levels();
    for (uint8_t pin : ENCODER_PINS) attachInterrupt(pin, +[] { on_encoders(encoder_levels()); }, CHANGE);
#if HAS_STEPPER
    hw_timer_t *timer = timerBegin(1000000);
    timerAttachInterrupt(timer, on_step_tick);
    timerAlarm(timer, 1000000 / STEP_TICKS_A_SECOND, true, 0);
#else
    ledcAttach(MOTOR_PIN, STEP_TICKS_A_SECOND, PWM_BITS);
#endif
}

static bool pins_end_switch_is_open() { return digitalRead(END_SWITCH_PIN); }

static bool pins_button_is_pressed() { return !digitalRead(MIDDLE_BUTTON_PIN); }

// From -1 to 1.
static inline void pins_set_duty(float duty) {
    if (duty != 0) digitalWrite(DIRECTION_PIN, duty > 0);
    ledcWrite(MOTOR_PIN, lround(fmin(fabs(duty), 1) * ((1 << PWM_BITS) - 1)));
}

// A DRV8825, the slowest of the usual drivers, needs 0.65 µs before a pulse and 1.9 µs of it.
static inline void pins_step(bool is_forward) {
    digitalWrite(DIRECTION_PIN, is_forward);
    delayMicroseconds(1);
    digitalWrite(MOTOR_PIN, HIGH);
    delayMicroseconds(2);
    digitalWrite(MOTOR_PIN, LOW);
}
