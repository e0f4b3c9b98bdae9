// Your plant's pins: fill in these five functions.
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

// Apply the inputs u[0], u[1]... The timer calls this too, with the safe output: it must not wait.
static void plant_drive(const float *u) { (void)u; }
