/* Farloop's device: samples when a command arrives, and guards the motor.
 *
 *     disarmed --arm--> waiting --state inside `engage`--> running --watchdog or limit--> fault
 *
 * C99, with no heap, no globals and no I/O. The caller owns the memory and the clock:
 *
 *     FARLOOP_CONFIG(2, 1) config = {              // 2 states, 1 input
 *         300000,                                  // watchdog, in microseconds
 *         {0},                                     // safe output
 *         {{-3, 3}},                               // input limits
 *         {{-0.8f, 0.8f}, {-INFINITY, INFINITY}},  // state limits
 *         {{-0.15f, 0.15f}, {-1.5f, 1.5f}},        // engage
 *     };
 *     static float memory[FARLOOP_MEMORY(2, 1)];
 *     static farloop_device device;
 *
 *     FARLOOP_INIT(&device, config, memory, boot);
 *     for (;;) {
 *         while (a byte has arrived) farloop_receive(&device, byte, now_us());
 *         uint32_t now = now_us();
 *         read the state into x;
 *         if (farloop_poll(&device, now, x)) {
 *             drive(farloop_output(&device, 0));
 *             farloop_send(&device, now, x, put_byte, NULL);
 *         }
 *     }
 *
 *     timer interrupt, every millisecond:
 *         if (!farloop_guard(&device, now_us())) drive(farloop_output(&device, 0));
 *
 * Time is a free-running 32-bit count of microseconds. It may wrap; it must never step back.
 *
 * Options: the fallback, bounds while running, and re-arming
 *  1. Put `#define FARLOOP_OPTIONS` before each #include of this file, and build farloop_options.c.
 *  2. The config then has one more value, last: the longest that the board may balance alone, in
 *     microseconds. With 0 there is no fallback.
 *  3. While farloop_is_alone, each farloop_poll computes new outputs. Poll at each tick of the
 *     board, and drive the outputs after every poll, even one that returns false. It is those polls
 *     that feed the watchdog. farloop_guard enforces the fallback's time too.
 *
 * Concurrency
 *  1. farloop_init finishes before the timer starts.
 *  2. One interrupt (or one task of higher priority on the same core) may call farloop_guard at any
 *     moment, with a time that it reads itself, and then farloop_output if that returned false.
 *     No lock is needed, even on an 8-bit chip.
 *  3. All other calls come from one main context, which never interrupts the guard.
 *  4. The interrupt may cut the motor after the main context has read an output and before it has
 *     driven it. Mask the timer across those two steps, or else the next tick cuts it again.
 *  5. If the guard runs on another core, hold one lock around each call and its clock reading.
 *
 * Software is no substitute for a power switch within reach.
 */
#ifndef FARLOOP_H
#define FARLOOP_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __AVR__
#include <avr/pgmspace.h>
#define FARLOOP_FLASH PROGMEM
#else
#define FARLOOP_FLASH
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define FARLOOP_MAX_STATES 16
#define FARLOOP_MAX_INPUTS 8
#define FARLOOP_MAX_TIME_US 16000000UL
#define FARLOOP_MAX_FALLBACK_US 600000000UL
#define FARLOOP_LATE_WINDOW 8

/* The longest sample of 16 states and 8 inputs leaves no room in a frame for a fallback's times. */
#define FARLOOP_FALLBACK_FITS(states, inputs) \
    ((states) < FARLOOP_MAX_STATES || (inputs) < FARLOOP_MAX_INPUTS)

#ifdef FARLOOP_OPTIONS
#define FARLOOP_IF_OPTIONS(text) text
#define farloop_init farloop_options_init
#define farloop_receive farloop_options_receive
#define farloop_poll farloop_options_poll
#define farloop_send farloop_options_send
#define farloop_guard farloop_options_guard
#define farloop_output farloop_options_output
#define farloop_current_mode farloop_options_current_mode
#define farloop_trip farloop_options_trip
#else
#define FARLOOP_IF_OPTIONS(text)
#endif

/* Declares what the board enforces. A controller may tighten it, never loosen it.
 * It lives in flash, so on an AVR your own code cannot read it as a plain variable. */
#define FARLOOP_CONFIG(states, inputs)                                            \
    static const FARLOOP_FLASH struct {                                           \
        uint32_t watchdog_us;            /* 1 to FARLOOP_MAX_TIME_US */           \
        float safe_output[inputs];       /* driven in every mode but running */   \
        farloop_interval input[inputs];  /* commands are clipped to these */      \
        farloop_interval state[states];  /* leaving these is a fault */           \
        farloop_interval engage[states]; /* a run starts only inside these */     \
        FARLOOP_IF_OPTIONS(uint32_t fallback_us;) /* up to 10 minutes */          \
    }

/* The floats that a device works in: its limits, two sets of inputs, and the receive buffer.
 * With the options, also the fallback's gains, and the room in the buffer to receive them. */
#define FARLOOP_MEMORY(states, inputs)                    \
    (4 * (states) + 5 * (inputs) + 18 FARLOOP_IF_OPTIONS( \
        + FARLOOP_FALLBACK_FITS(states, inputs) * (11 + ((states) + 2) * (inputs))))

/* The most bytes that one farloop_send puts, and the most that a command takes on the wire. */
#define FARLOOP_SAMPLE_BYTES(states, inputs) \
    (93 + 20 * (states) + 12 * (inputs) FARLOOP_IF_OPTIONS(+ 14))
#define FARLOOP_COMMAND_BYTES(inputs) (74 + 4 * (inputs) FARLOOP_IF_OPTIONS(+ 44 + 4 * (inputs)))

#define FARLOOP_COUNT(array) (sizeof(array) / sizeof(*(array)))
#define FARLOOP_INIT(device, config, memory, boot)                 \
    farloop_init(device, &(config), FARLOOP_COUNT((config).state), \
                 FARLOOP_COUNT((config).input), memory, FARLOOP_COUNT(memory), boot)

typedef struct {
    float low, high;
} farloop_interval;

typedef enum { FARLOOP_DISARMED = 1, FARLOOP_WAITING, FARLOOP_RUNNING, FARLOOP_FAULT } farloop_mode;

/* Why a frame was not acted on; an index into `dropped`. */
typedef enum {
    FARLOOP_MALFORMED, /* noise, a wrong checksum, a NaN, another protocol version */
    FARLOOP_STALE,     /* for another boot or arming, or no sample that is still remembered */
    FARLOOP_FOREIGN,   /* from a controller that does not own the device */
    FARLOOP_INVALID,   /* the wrong size or times, or an action that does not suit the mode */
    FARLOOP_LATE,      /* timed and reported, but not applied */
    FARLOOP_DROP_KINDS
} farloop_drop;

/* Read `dropped` as you like; it wraps. The rest is private. */
typedef struct {
    uint16_t dropped[FARLOOP_DROP_KINDS];

    /* Shared with the guard. */
    volatile uint8_t mode;
    volatile uint8_t expired;      /* the only field that the guard writes */
    volatile uint8_t fed_index;    /* an 8-bit chip stores a time in four steps, so there are two */
    volatile uint32_t fed_us[2];
    volatile uint32_t watchdog_us; /* changes only while the device is not armed */

    uint8_t states, inputs, fault, armings, round, silent_rounds, received;
    uint8_t unanswered, late;      /* a bit for each slot of `window_us` */
    uint8_t capabilities;          /* set only by the code that provides one */
    uint16_t boot;
    uint32_t k, owner, min_interval_us, timeout_us, sampled_us;
    const void *config;
    float *memory;
    uint32_t window_us[FARLOOP_LATE_WINDOW]; /* when sample k was sent, or its late round trip */
#ifdef FARLOOP_OPTIONS
    uint8_t takeover, timely_answers;
    bool has_bias, may_rearm;
    uint32_t fallback_us, alone_since_us, answered_us;
#endif
} farloop_device;

typedef void farloop_put(void *context, uint8_t byte);

/* Use FARLOOP_INIT. `boot`, from 1 to 65535, must differ from the last boot's: count in EEPROM.
 * False if a size, the boot or the config is no good; the device then stays silent and disarmed. */
bool farloop_init(farloop_device *device, const void *config, size_t states, size_t inputs,
                  float *memory, size_t memory_floats, uint16_t boot);

/* Takes one byte from the link. Any noise is harmless. */
void farloop_receive(farloop_device *device, uint8_t byte, uint32_t now_us);

/* Checks the watchdog and the limits; call it as often as you can. True when the round is over:
 * then drive the outputs and call farloop_send, with the same time and state. */
bool farloop_poll(farloop_device *device, uint32_t now_us, const float *x);

/* Starts the next round, and hands its sample to `put` byte by byte, so that it needs no buffer. */
void farloop_send(farloop_device *device, uint32_t now_us, const float *x, farloop_put *put,
                  void *context);

/* The watchdog, for a timer interrupt. False whenever the output must be the safe one. */
bool farloop_guard(farloop_device *device, uint32_t now_us);

/* What to drive now. Always finite; the safe output unless the device is running. */
float farloop_output(const farloop_device *device, uint8_t input);

farloop_mode farloop_current_mode(const farloop_device *device);

/* Latches a fault of the board's own, such as an end switch, if the device is armed.
 * Armed or not, no re-arming may follow it. */
void farloop_trip(farloop_device *device);

#ifdef FARLOOP_OPTIONS
/* Whether the fallback drives. */
bool farloop_is_alone(const farloop_device *device);
#endif

#ifdef __cplusplus
}
#endif

#endif
