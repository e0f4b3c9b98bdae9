// Your plant's pins: fill in these functions.
// As it stands it reports no state, so the link can be probed but a run cannot start.

// The very first thing to run: put the pins in the state that is safe. Use no variables here.
static inline __attribute__((always_inline)) void plant_make_safe() {}

// Set up the sensors and the motor driver.
static void plant_begin() {}

// Called every millisecond by the timer, for filters and rate estimates. It must not wait.
static void plant_tick() {}

// Write the state, in the rig file's order. Return false for a fault, such as an end switch.
static bool plant_read(float *x) {
    for (int i = 0; i < STATES; i++) x[i] = NAN;
    return true;
}

// Apply the inputs u[0], u[1]... It must not wait.
static void plant_drive(const float *u) { (void)u; }

// Called in place of that, and by the timer too, whenever the device is not running. An input that
// is an acceleration has no safe value: brake or disable that stepper here.
#define PLANT_HAS_STOP
static void plant_stop(const float *safe_output) { plant_drive(safe_output); }
