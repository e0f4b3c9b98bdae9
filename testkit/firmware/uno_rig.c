/* An Uno in simavr, wired pin by pin to a non-linear plant, with its UART on a file descriptor.
 * It links to libsimavr, which is under the GPL, so it is for the tests alone.
 *
 *     uno_rig SKETCH.elf UART_FD cartpole|rotary|edukit
 *
 * Orders come on standard input, a line each (see `obey`). Events go to standard output, as
 * "name board-time values". The board runs in real time, or slower if the host cannot keep up. */
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_core.h>
#include <simavr/sim_elf.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { CLOCK_HZ = 16000000, STEP_CYCLES = 400, STEPS_PER_MS = 40, STEPS_PER_BYTE = 4 };
enum { PINB = 0x23, PIND = 0x29, DDRB = 0x24, PORTB = 0x25, TIMSK2 = 0x70, TCCR1A = 0x80, ICR1 = 0x86 };
enum { OCR1A = 0x88, UCSR0B = 0xC1, SPARE_FLASH = 0x7000, RAM_START = 0x100 };
enum { TIFR2 = 0x37, COMPARE_A = 2, TICK_VECTOR = 7 };
enum { BUTTON = 0, PWM = 1, DIRECTION = 4, LIGHT = 5, END_SWITCH = 7 }; /* port B; the last, D */
static const double STEP_S = (double)STEP_CYCLES / CLOCK_HZ;

/* The rig of configs/cartpole.toml, and the wiring of the sketch's edit block. */
static const double CART_KG = 0.5, POLE_KG = 0.2, POLE_M = 0.3, POLE_INERTIA = 0.006;
static const double DAMPING = 0.1, GRAVITY = 9.8;
static const double FULL_PWM = 10;
static double position_per_count = 0.080 / 2048, theta_per_count = 2 * M_PI / 2048;

/* Those of configs/rotary.toml and edukit.toml. `position` is then the arm's angle. A stepper's
 * rotor follows its steps as a stiff, damped spring does. */
static enum { CARTPOLE, ROTARY, EDUKIT } plant;
static const double ARM_INERTIA = 0.095 * 0.085 * 0.085 / 3, ARM_DAMPING = 1e-3;
static const double OHMS = 7.5, MOTOR_CONSTANT = 0.0422, ROTOR_RAD_S = 600, STEPPING_S = 0.05;
static const struct { double arm_m, kg, m, damping; } RODS[] = {
    [ROTARY] = {0.085, 0.024, 0.129, 5e-5}, [EDUKIT] = {0.1145, 0.0207, 0.273, 1.3e-4}};
static long steps;
static double stepped_at = -1;

/* A stall of the host is not what is being tested. So when an answer is this late, board time
 * waits for it, though not for a controller that has gone. */
static const double LATE_S = 0.010;
static const int LONGEST_WAIT_MS = 500;

static avr_t *avr;
static int uart;
static double now, position, speed, theta = M_PI, omega;
static double hand_theta = M_PI, hand_position = NAN, sample_sent_at = -1, reset_until;
static enum { FREE, HELD, HELD_UNTIL_RUNNING } hand = HELD;
static enum { NO_HANG, HANG_LOOP, HANG_ALL } hang;
static long counts[2];
static bool controller_is_there, end_switch_closed, button_pressed;

static double wall_clock(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static int word_at(int address) { return avr->data[address] | avr->data[address + 1] << 8; }

static bool output_is_high(int bit) { return (avr->data[DDRB] & avr->data[PORTB]) >> bit & 1; }

/* simavr shows no edges for this PWM mode, so D9's duty comes from the timer that owns the pin. */
static double force(void) {
    if (plant == EDUKIT) return now - stepped_at < STEPPING_S;
    double duty = output_is_high(PWM);
    if (avr->data[DDRB] >> PWM & 1 && avr->data[TCCR1A] & 0x80)
        duty = word_at(OCR1A) ? fmin(1, (double)word_at(OCR1A) / word_at(ICR1)) : 0;
    return duty * FULL_PWM * (output_is_high(DIRECTION) ? 1 : -1);
}

static void on_step_pin(avr_irq_t *irq, uint32_t is_high, void *context) {
    (void)context;
    if (is_high && !irq->value) steps += output_is_high(DIRECTION) ? 1 : -1, stepped_at = now;
}

static double rotor_acceleration(void) {
    return ROTOR_RAD_S * (ROTOR_RAD_S * (steps * position_per_count - position) - 1.4 * speed);
}

static void swing_rod(void) {
    const double kg = RODS[plant].kg, m = RODS[plant].m, sine = sin(theta), cosine = cos(theta);
    const double inertia = kg * m * m / 3, moment = kg * m / 2 * RODS[plant].arm_m;
    const double coupling = moment * cosine, spin = inertia * sine * cosine * speed;
    const double on_rod = kg * 9.81 * m / 2 * sine - RODS[plant].damping * omega + spin * speed;
    double arm = rotor_acceleration();
    if (plant == ROTARY) {
        const double motor = MOTOR_CONSTANT * (force() - MOTOR_CONSTANT * speed) / OHMS;
        const double on_arm = motor - ARM_DAMPING * speed - (2 * spin + moment * sine * omega) * omega;
        const double total = ARM_INERTIA + inertia * sine * sine;
        arm = (inertia * on_arm + coupling * on_rod) / (total * inertia - coupling * coupling);
    }
    speed += STEP_S * arm;
    omega += STEP_S * (on_rod + coupling * arm) / inertia;
}

static void move_plant(void) {
    if (hand == HELD_UNTIL_RUNNING && output_is_high(LIGHT)) hand = FREE;
    const double stepper_speed = speed + STEP_S * rotor_acceleration();
    if (hand != FREE) {
        omega = fmax(-5, fmin(5, 12 * (hand_theta - theta)));
        speed = isnan(hand_position) ? 0 : fmax(-0.5, fmin(0.5, 30 * (hand_position - position)));
        if (plant == EDUKIT) speed = stepper_speed;
    } else if (plant != CARTPOLE) {
        swing_rod();
    } else {
        const double mass = CART_KG + POLE_KG, moment = POLE_KG * POLE_M;
        const double inertia = POLE_INERTIA + moment * POLE_M, coupling = moment * cos(theta);
        const double push = force() - DAMPING * speed - moment * sin(theta) * omega * omega;
        const double torque = moment * GRAVITY * sin(theta);
        const double determinant = mass * inertia - coupling * coupling;
        speed += STEP_S * (inertia * push + coupling * torque) / determinant;
        omega += STEP_S * (coupling * push + mass * torque) / determinant;
    }
    position += STEP_S * speed;
    theta += STEP_S * omega;
}

static void set_pin(char port, int pin, bool high) {
    /* simavr lets a pull-up or a reset overwrite what is driven from outside. */
    if ((avr->data[port == 'B' ? PINB : PIND] >> pin & 1) != high) {
        avr_irq_t *irq = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), pin);
        irq->value = !high;
        avr_raise_irq(irq, high);
    }
}

static void move_encoders(void) {
    const long wanted[2] = {plant == EDUKIT ? 0 : lround(position / position_per_count),
                            lround((theta - M_PI) / theta_per_count)};
    for (int i = 0; i < 2; i++) {
        counts[i] += (wanted[i] > counts[i]) - (wanted[i] < counts[i]);
        const int phase = counts[i] & 3;
        set_pin('D', 2 + 2 * i, phase == 1 || phase == 2);
        set_pin('D', 3 + 2 * i, phase >= 2);
    }
    set_pin('D', END_SWITCH, !end_switch_closed);
    set_pin('B', BUTTON, !button_pressed);
}

static void on_uart_byte(avr_irq_t *irq, uint32_t value, void *context) {
    static uint8_t last;
    const uint8_t byte = value;
    (void)irq, (void)context;
    if (write(uart, &byte, 1) == 1 && last && !byte) printf("sample %.6f\n", sample_sent_at = now);
    last = byte;
}

static void feed_uart(bool may_read) {
    static uint8_t bytes[256], last;
    static ssize_t count, at;
    if (at == count && may_read) {
        if (controller_is_there && sample_sent_at >= 0 && now - sample_sent_at > LATE_S)
            controller_is_there = poll(&(struct pollfd){uart, POLLIN, 0}, 1, LONGEST_WAIT_MS) > 0;
        at = 0;
        if ((count = read(uart, bytes, sizeof bytes)) < 0) count = 0;
    }
    if (at == count) return;
    const uint8_t byte = bytes[at++];
    controller_is_there = true;
    sample_sent_at = -1;
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
    if (last && !byte) printf("command %.6f\n", now);
    last = byte;
}

/* Sends the main program, wherever it is outside an interrupt, into a jump to itself. */
static void hang_if_asked(void) {
    if (!hang || !avr->sreg[S_I] || !avr->data[TIMSK2] || avr->interrupts.running_ptr) return;
    memcpy(avr->flash + SPARE_FLASH, "\xff\xcf", 2);
    avr->pc = SPARE_FLASH;
    if (hang == HANG_ALL) avr_sreg_set(avr, S_I, 0);
    hang = NO_HANG;
    printf("hung %.6f\n", now);
}

/* A chip takes an interrupt whose flag was raised while it was masked. simavr forgets it. */
static void raise_masked_tick(void) {
    if (!(avr->data[TIMSK2] & avr->data[TIFR2] & COMPARE_A)) return;
    for (int i = 0; i < avr->interrupts.vector_count; i++) {
        avr_int_vector_t *vector = avr->interrupts.vector[i];
        if (vector->vector == TICK_VECTOR && !vector->pending) avr_raise_interrupt(avr, vector);
    }
}

static void on_duty_written(avr_irq_t *irq, uint32_t value, void *context) {
    (void)irq, (void)value, (void)context;
    printf("drive %.6f\n", now);
}

/* For `seconds` the sketch does not run, as in the bootloader. */
static void reset(double seconds) {
    avr_reset(avr);
    reset_until = now + seconds;
}

static void obey(void) {
    char line[100], order[20];
    double value = 0, address = 0;
    if (poll(&(struct pollfd){0, POLLIN, 0}, 1, 0) < 1) return;
    if (!fgets(line, sizeof line, stdin)) exit(0);
    sscanf(line, "%19s %lf %lf", order, &value, &address);
    if (!strcmp(order, "lift")) hand = HELD_UNTIL_RUNNING, hand_theta = value;
    if (!strcmp(order, "hold")) hand = HELD, hand_theta = value;
    if (!strcmp(order, "push")) hand = FREE, omega += value;
    if (!strcmp(order, "hang_loop")) hang = HANG_LOOP;
    if (!strcmp(order, "hang_all")) hang = HANG_ALL;
    if (!strcmp(order, "end_switch")) end_switch_closed = true;
    if (!strcmp(order, "carry")) hand = HELD, hand_position = value;
    if (!strcmp(order, "button")) button_pressed = value;
    if (!strcmp(order, "reset")) reset(value);
    if (!strcmp(order, "power_cycle")) {
        for (int at = RAM_START; at <= avr->ramend; at++) avr->data[at] = rand();
        reset(value);
    }
    if (!strcmp(order, "report_drives"))
        avr_irq_register_notify(avr_iomem_getirq(avr, OCR1A, NULL, AVR_IOMEM_IRQ_ALL),
                                on_duty_written, NULL);
    if (!strcmp(order, "store")) memcpy(avr->data + (int)address, &(uint32_t){value}, 4);
    printf("obeyed %.6f\n", now);
}

static void report(const char *name, bool is_on, bool *was_on) {
    if (is_on != *was_on) printf("%s_%s %.6f\n", name, is_on ? "on" : "off", now);
    *was_on = is_on;
}

static void keep_real_time(void) {
    static double start;
    const double ahead = start + now - wall_clock();
    /* Lost time is not made up, since a board that hurries would see the host as slow. */
    if (ahead < -0.002) start -= ahead;
    if (ahead > 0) nanosleep(&(struct timespec){0, ahead * 1e9}, NULL);
}

static void start_board(const char *sketch) {
    elf_firmware_t firmware = {0};
    uint32_t no_flags = 0;
    if (elf_read_firmware(sketch, &firmware)) exit(2);
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = CLOCK_HZ;
    avr_load_firmware(avr, &firmware);
    avr->codeend = avr->flashend;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT),
                            on_uart_byte, NULL);
}

int main(int count, char **arguments) {
    bool motor = false, light = false, safe = false, booted = false;
    long cycles_owed = 0;
    if (count != 4) return 2;
    start_board(arguments[1]);
    if (!strcmp(arguments[3], "rotary")) plant = ROTARY, position_per_count = 2 * M_PI / 2048;
    if (!strcmp(arguments[3], "edukit")) {
        plant = EDUKIT, position_per_count = 2 * M_PI / 3200, theta_per_count = 2 * M_PI / 2400;
        avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('B'), PWM), on_step_pin, NULL);
    }
    uart = atoi(arguments[2]);
    fcntl(uart, F_SETFL, O_NONBLOCK);
    setvbuf(stdin, NULL, _IONBF, 0);
    for (long step = 0;; step++) {
        now = step * STEP_S;
        for (cycles_owed += now < reset_until ? 0 : STEP_CYCLES; cycles_owed > 0;) {
            const avr_cycle_count_t before = avr->cycle;
            if (avr_run(avr) >= cpu_Done) return 1;
            cycles_owed -= avr->cycle > before ? avr->cycle - before : 1;
        }
        raise_masked_tick();
        hang_if_asked();
        move_plant();
        move_encoders();
        report("motor", force() != 0, &motor);
        report("light", output_is_high(LIGHT), &light);
        report("pins", avr->data[DDRB] >> PWM & avr->data[DDRB] >> DIRECTION & 1, &safe);
        report("uart", avr->data[UCSR0B] & 0x80, &booted);
        if (step % STEPS_PER_BYTE == 0) feed_uart(step % (2 * STEPS_PER_BYTE) == 0);
        if (step % STEPS_PER_MS) continue;
        /* Otherwise simavr polls D2 and D3 at every cycle while they are low. */
        avr_extint_set_strict_lvl_trig(avr, 0, 0);
        avr_extint_set_strict_lvl_trig(avr, 1, 0);
        obey();
        if (step % (10 * STEPS_PER_MS) == 0) {
            printf("state %.6f %g %g %g\n", now, position, theta, force());
            fflush(stdout);
        }
        keep_real_time();
    }
}
