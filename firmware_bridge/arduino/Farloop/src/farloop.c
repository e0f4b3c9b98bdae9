/* Mirrors Farloop's Python device step by step. Its docs/protocol.md has the rules and bytes. */

/* farloop_options.c compiles this file a second time, and defines what each OPTION calls. */
#ifndef OPTION
#undef FARLOOP_OPTIONS
#define OPTION(with, without) (without)
#endif
#include "farloop.h"

#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Farloop copies numbers to the wire as they lie in memory, so it needs a little-endian chip"
#endif
typedef char float_must_have_32_bits[sizeof(float) == 4 ? 1 : -1];

#ifdef __AVR__
#define read_flash memcpy_P
#else
#define read_flash memcpy
#endif

#define NO_TIME 0xFFFFFFUL
#define IDLE_TIMEOUT_US 1000000UL
#define CRC_START 0xFFFFFFFFUL
#define CRC_RESIDUE 0xDEBB20E3UL

enum { SAMPLE = 0x11, COMMAND = 0x12, PROBE_LAPSE_ROUNDS = 3, LONGEST_RUN = 254 };
enum { NO_FAULT, FAULT_WATCHDOG, FAULT_LIMIT, FAULT_SENSOR, FAULT_BOARD };
enum { DRIVE, PROBE, ARM, HOLD, STOP, REARM };
enum { INPUT, STATE, ENGAGE, INTERVAL_KINDS };
enum { TAKEN = FARLOOP_DROP_KINDS };

/* Where each field of a payload starts. */
enum { AT_SIZES = 1, AT_FLAGS = 2, AT_K = 3, AT_BOOT = 7, AT_ARMINGS = 9, AT_OWNER = 10 };
enum { AT_CLOCK = 14, AT_RTT = 18, AT_X = 21 };
enum { AT_MIN_INTERVAL = 14, AT_TIMEOUT = 17, AT_U = 20 };

/* The types of a sample's extensions, and of a command's. */
enum { EXT_LATE = 1, EXT_STATUS, EXT_INTERVALS, EXT_CAPABILITIES = EXT_INTERVALS + 3 };
enum { EXT_WATCHDOG = 1, EXT_BOUND, EXT_STANDBY };

/* The bits of `round`. WANTS_STATUS is also that bit of a command's flags. */
enum { TIMED = 1, ANSWERED = 2, DRIVES = 4, WANTS_STATUS = 8, ANNOUNCE = 16 };

/* ---- Memory: intervals (input, state, engage), output, pending output, receive buffer ---- */

static uint8_t channels(const farloop_device *device, uint8_t kind) {
    return kind == INPUT ? device->inputs : device->states;
}

/* Each interval is two floats, low then high. */
static float *intervals(const farloop_device *device, uint8_t kind) {
    return device->memory +
           (kind == INPUT ? 0 : 2 * (device->inputs + (kind - 1) * device->states));
}

static float *output(const farloop_device *device) { return intervals(device, INTERVAL_KINDS); }

static float *pending(const farloop_device *device) { return output(device) + device->inputs; }

static uint8_t *buffer(const farloop_device *device) {
    return (uint8_t *)(pending(device) + device->inputs);
}

static size_t buffer_bytes(const farloop_device *device) {
    return 72 + 4u * device->inputs + OPTION(bytes_for_fallback(device), 0);
}

static const float *safe_output(const farloop_device *device) {
    return (const float *)device->config + 1;
}

/* ---- Numbers ---- */

static uint32_t read_number(const uint8_t *at, uint8_t bytes) {
    uint32_t number = 0;
    memcpy(&number, at, bytes);
    return number;
}

/* These two look at the bits, because -ffast-math lets a compiler drop isfinite and isnan. */
static bool is_nan(const void *value) {
    return (read_number(value, 4) & 0x7FFFFFFFUL) > 0x7F800000UL;
}

static bool all_finite(const void *values, uint8_t count) {
    for (const uint8_t *at = values; count; count--, at += 4)
        if ((at[3] & 0x7F) == 0x7F && (at[2] & 0x80)) return false;
    return true;
}

static bool inside(const farloop_device *device, const float *x, uint8_t kind) {
    const float *ends = intervals(device, kind);
    for (uint8_t i = 0; i < device->states; i++, ends += 2)
        if (x[i] < ends[0] || x[i] > ends[1]) return false;
    return all_finite(x, device->states);
}

/* Whether some finite value lies within the ends. */
static bool is_interval(const float *ends) {
    return !is_nan(&ends[0]) && !is_nan(&ends[1]) && ends[0] <= ends[1] &&
           (ends[0] < 0 || all_finite(&ends[0], 1)) && (ends[1] > 0 || all_finite(&ends[1], 1));
}

static uint32_t crc_step(uint32_t crc, uint8_t byte) {
    crc ^= byte;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >> 1) ^ 0xEDB88320UL : crc >> 1;
    return crc;
}

/* ---- The watchdog ---- */

static bool is_armed(const farloop_device *device) {
    const uint8_t mode = device->mode;
    return mode == FARLOOP_WAITING || mode == FARLOOP_RUNNING;
}

static void feed(farloop_device *device, uint32_t now_us) {
    const uint8_t spare = device->fed_index ^ 1;
    device->fed_us[spare] = now_us;
    device->fed_index = spare;
}

static uint32_t last_fed_us(const farloop_device *device) {
    return device->fed_us[device->fed_index];
}

bool farloop_guard(farloop_device *device, uint32_t now_us) {
    if (is_armed(device) && now_us - last_fed_us(device) >= device->watchdog_us)
        device->expired = true;
    return farloop_current_mode(device) == FARLOOP_RUNNING;
}

farloop_mode farloop_current_mode(const farloop_device *device) {
    if (device->expired)
        return device->mode == FARLOOP_RUNNING ? FARLOOP_FAULT : FARLOOP_DISARMED;
    return (farloop_mode)device->mode;
}

float farloop_output(const farloop_device *device, uint8_t input) {
    float value = 0;
    if (input >= device->inputs) return value;
    if (farloop_current_mode(device) == FARLOOP_RUNNING) return output(device)[input];
    read_flash(&value, safe_output(device) + input, sizeof value);
    return value;
}

static void use_idle_times(farloop_device *device) {
    device->min_interval_us = 0;
    device->timeout_us = IDLE_TIMEOUT_US;
}

static void release(farloop_device *device, uint8_t fault) {
    const float *own_intervals = safe_output(device) + device->inputs;
    uint32_t watchdog_us;
    /* First, so that the guard keeps away from all that follows. */
    device->mode = fault ? FARLOOP_FAULT : FARLOOP_DISARMED;
    device->expired = false;
    device->fault = fault;
    device->owner = 0;
    device->round = (uint8_t)((device->round & TIMED) | ANNOUNCE);
    read_flash(&watchdog_us, device->config, sizeof watchdog_us);
    device->watchdog_us = watchdog_us;
    read_flash(device->memory, own_intervals, 8u * device->inputs + 16u * device->states);
    read_flash(output(device), safe_output(device), 4u * device->inputs);
    use_idle_times(device);
    OPTION(release_options(device), (void)0);
}

/* The guard only raises a flag. The main context does the rest, here. */
static void release_if_expired(farloop_device *device) {
    if (!device->expired) return;
    release(device, device->mode == FARLOOP_RUNNING ? FAULT_WATCHDOG : NO_FAULT);
    OPTION(device->may_rearm = true, (void)0);
}

static void enforce_watchdog(farloop_device *device, uint32_t now_us) {
    farloop_guard(device, now_us);
    release_if_expired(device);
}

void farloop_trip(farloop_device *device) {
    release_if_expired(device);
    if (is_armed(device)) release(device, FAULT_BOARD);
    OPTION(forbid_rearm(device), (void)0);
}

/* ---- Start ---- */

static bool config_is_sound(const farloop_device *device) {
    for (const float *ends = device->memory; ends < output(device); ends += 2)
        if (!is_interval(ends)) return false;
    return device->watchdog_us - 1 < FARLOOP_MAX_TIME_US &&
           all_finite(output(device), device->inputs);
}

bool farloop_init(farloop_device *device, const void *config, size_t states, size_t inputs,
                  float *memory, size_t memory_floats, uint16_t boot) {
    memset(device, 0, sizeof *device);
    device->mode = FARLOOP_DISARMED;
    if (states - 1 >= FARLOOP_MAX_STATES || inputs - 1 >= FARLOOP_MAX_INPUTS ||
        memory_floats < FARLOOP_MEMORY(states, inputs))
        return false;
    device->config = config;
    device->memory = memory;
    device->states = (uint8_t)states;
    device->inputs = (uint8_t)inputs;
    device->k = UINT32_MAX;
    release(device, NO_FAULT);
    /* Without a boot, the device is silent. It still gives its safe output, if that is a number. */
    if (config_is_sound(device) && OPTION(start_options(device), true)) device->boot = boot;
    if (!all_finite(output(device), device->inputs)) device->inputs = 0;
    return device->boot != 0;
}

/* ---- Commands ---- */

typedef struct command {
    const uint8_t *payload, *extensions, *end;
    uint32_t watchdog_us;
    uint8_t action;
} command;

static uint32_t field(const command *c, uint8_t at, uint8_t bytes) {
    return read_number(c->payload + at, bytes);
}

/* Undoes COBS in place, and checks the CRC. Gives the payload's length, or 0. */
static uint8_t unframe(uint8_t *bytes, uint8_t count) {
    uint32_t crc = CRC_START;
    size_t at = 0;
    while (at < count) {
        const uint8_t distance = bytes[at];
        bytes[at] = 0;
        at += distance;
    }
    if (at != count || count < 5) return 0;
    for (at = 1; at < count; at++) crc = crc_step(crc, bytes[at]);
    return crc == CRC_RESIDUE ? (uint8_t)(count - 5) : 0;
}

static bool parse_extension(command *c, uint8_t type, uint8_t length, const uint8_t *value) {
    if (type == EXT_WATCHDOG)
        return length == 3 && (c->watchdog_us = read_number(value, 3)) <= FARLOOP_MAX_TIME_US;
    if (type == EXT_BOUND)
        return length == 10 && value[0] < INTERVAL_KINDS && !is_nan(value + 2) &&
               !is_nan(value + 6);
    return type != EXT_STANDBY || length == 4;
}

static bool parse(command *c, const uint8_t *payload, uint8_t length) {
    if (length < AT_U || payload[0] != COMMAND) return false;
    const uint8_t inputs = payload[AT_SIZES] & 15;
    if (length < AT_U + 4 * inputs || !all_finite(payload + AT_U, inputs)) return false;
    c->payload = payload;
    c->extensions = payload + AT_U + 4 * inputs;
    c->end = payload + length;
    c->action = payload[AT_FLAGS] & 7;
    c->watchdog_us = NO_TIME;
    for (const uint8_t *at = c->extensions; at < c->end; at += 2 + at[1])
        if (c->end - at < 2 + at[1] || !parse_extension(c, at[0], at[1], at + 2)) return false;
    const uint32_t timeout_us = field(c, AT_TIMEOUT, 3);
    return c->action <= OPTION(REARM, STOP) &&
           field(c, AT_MIN_INTERVAL, 3) <= FARLOOP_MAX_TIME_US &&
           (timeout_us <= FARLOOP_MAX_TIME_US || timeout_us == NO_TIME);
}

/* The value (kind, channel, low, high) of the command's next bound; NULL starts and ends. */
static const uint8_t *next_bound(const command *c, const uint8_t *last) {
    for (const uint8_t *at = last ? last + 10 : c->extensions; at < c->end; at += 2 + at[1])
        if (at[0] == EXT_BOUND) return at + 2;
    return NULL;
}

static void narrow(float *ends, const uint8_t *bound) {
    float asked[2];
    memcpy(asked, bound + 2, sizeof asked);
    if (asked[0] >= ends[0]) ends[0] = asked[0];
    if (asked[1] <= ends[1]) ends[1] = asked[1];
}

static bool bounds_are_good(const farloop_device *device, const command *c) {
    const uint8_t *bound = NULL, *other = NULL;
    while ((bound = next_bound(c, bound))) {
        float ends[2];
        if (bound[1] >= channels(device, bound[0])) return false;
        const float *in_force = intervals(device, bound[0]) + 2 * bound[1];
        OPTION(read_interval(device, c, in_force, ends), memcpy(ends, in_force, sizeof ends));
        while ((other = next_bound(c, other)))
            if (other[0] == bound[0] && other[1] == bound[1]) narrow(ends, other);
        if (!is_interval(ends)) return false;
    }
    return true;
}

/* Takes all of the command's bounds, or none. */
static bool tighten(farloop_device *device, const command *c) {
    const uint8_t *bound = NULL;
    if (!bounds_are_good(device, c)) return false;
    while ((bound = next_bound(c, bound)))
        narrow(intervals(device, bound[0]) + 2 * bound[1], bound);
    return true;
}

static bool names_this_arming(const farloop_device *device, const command *c) {
    return field(c, AT_BOOT, 2) == device->boot && c->payload[AT_ARMINGS] == device->armings;
}

static bool is_valid(const farloop_device *device, const command *c) {
    const uint32_t timeout_us = field(c, AT_TIMEOUT, 3);
    return (c->payload[AT_SIZES] & 15) == device->inputs && timeout_us && c->watchdog_us &&
           field(c, AT_MIN_INTERVAL, 3) <= timeout_us && OPTION(fits_fallback(device, c), true);
}

/* Whether a fresh command suits the mode. If so, its arming and its bounds take effect. */
static bool authorise(farloop_device *device, const command *c, uint32_t now_us) {
    if (device->mode == FARLOOP_RUNNING)
        return c->action == DRIVE && OPTION(tighten(device, c), !next_bound(c, NULL));
    if (device->mode == FARLOOP_WAITING) return c->action != PROBE && tighten(device, c);
    if (c->action != ARM && OPTION(c->action != REARM, true)) return true;
    if (!names_this_arming(device, c) || !field(c, AT_OWNER, 4) || !tighten(device, c))
        return false;
    device->fault = NO_FAULT;
    device->owner = field(c, AT_OWNER, 4);
    device->armings++;
    device->round |= ANNOUNCE;
    if (c->watchdog_us < device->watchdog_us) device->watchdog_us = c->watchdog_us;
    feed(device, now_us);
    /* Last, so that the guard sees only this arming's times. */
    device->mode = FARLOOP_WAITING;
    return true;
}

/* NO_TIME is longer than any watchdog, so for an armed device it is no timeout at all. */
static void take_times(farloop_device *device, const command *c) {
    device->min_interval_us = field(c, AT_MIN_INTERVAL, 3);
    device->timeout_us = field(c, AT_TIMEOUT, 3);
    if (device->timeout_us == NO_TIME && !is_armed(device)) device->timeout_us = IDLE_TIMEOUT_US;
    device->silent_rounds = 0;
}

/* Anyone may stop the rig, but a stop that names an earlier run must not end this one. */
static uint8_t stop(farloop_device *device, const command *c) {
    if (field(c, AT_BOOT, 2) && !names_this_arming(device, c)) return FARLOOP_STALE;
    if (is_armed(device)) release(device, NO_FAULT);
    OPTION(forbid_rearm(device), (void)0);
    return TAKEN;
}

/* Acts on a command, or says why it is dropped. */
static uint8_t take(farloop_device *device, const command *c, uint32_t now_us) {
    const uint16_t boot = (uint16_t)field(c, AT_BOOT, 2);
    const uint8_t slot = c->payload[AT_K] % FARLOOP_LATE_WINDOW, bit = (uint8_t)(1 << slot);
    if (c->action == STOP) return stop(device, c);
    if (boot != device->boot && (boot || is_armed(device))) return FARLOOP_STALE;
    if (is_armed(device) && field(c, AT_OWNER, 4) != device->owner) return FARLOOP_FOREIGN;
    if (!is_valid(device, c)) return FARLOOP_INVALID;
    const uint32_t age = device->k - field(c, AT_K, 4);
    if (age >= FARLOOP_LATE_WINDOW || !(device->unanswered & bit)) return FARLOOP_STALE;
    const uint32_t rtt_us = now_us - device->window_us[slot];
    if (age || rtt_us > device->timeout_us || (device->round & ANNOUNCE)) {
        device->unanswered ^= bit;
        device->window_us[slot] = rtt_us;
        if (rtt_us <= FARLOOP_MAX_TIME_US) device->late |= bit;
        if (c->action == PROBE && !is_armed(device)) take_times(device, c);
        return FARLOOP_LATE;
    }
    if (!OPTION(authorise_options, authorise)(device, c, now_us)) return FARLOOP_INVALID;
    device->unanswered ^= bit;
    if (is_armed(device) || c->action == PROBE) take_times(device, c);
    device->round |= TIMED | ANSWERED;
    if (c->payload[AT_FLAGS] & WANTS_STATUS) device->round |= WANTS_STATUS;
    if (c->action == DRIVE) device->round |= DRIVES;
    memcpy(pending(device), c->payload + AT_U, 4u * device->inputs);
    OPTION(note_answer, feed)(device, now_us);
    return TAKEN;
}

void farloop_receive(farloop_device *device, uint8_t byte, uint32_t now_us) {
    const uint8_t count = device->received;
    uint8_t outcome = FARLOOP_MALFORMED;
    command c;
    if (!device->boot) return;
    if (byte) {
        if (count < buffer_bytes(device)) buffer(device)[count] = byte;
        if (count < UINT8_MAX) device->received++;
        return;
    }
    if (!count) return;
    device->received = 0;
    if (count <= buffer_bytes(device) &&
        parse(&c, buffer(device) + 1, unframe(buffer(device), count)) &&
        OPTION(parse_fallback(device, &c), true)) {
        enforce_watchdog(device, now_us);
        outcome = take(device, &c, now_us);
    }
    if (outcome != TAKEN) device->dropped[outcome]++;
}

/* ---- Rounds ---- */

static void count_silence(farloop_device *device) {
    if (device->silent_rounds < PROBE_LAPSE_ROUNDS) device->silent_rounds++;
    if (device->silent_rounds == PROBE_LAPSE_ROUNDS && !is_armed(device)) use_idle_times(device);
}

static void put_out(farloop_device *device, const float *inputs) {
    const float *ends = intervals(device, INPUT);
    for (uint8_t i = 0; i < device->inputs; i++, ends += 2) {
        const float u = inputs[i];
        output(device)[i] = u < ends[0] ? ends[0] : u > ends[1] ? ends[1] : u;
    }
}

static void drive(farloop_device *device, const float *x) {
    if (device->mode == FARLOOP_RUNNING) {
        put_out(device, pending(device));
    } else if (device->mode == FARLOOP_WAITING && inside(device, x, ENGAGE)) {
        /* This command was made for a state outside `engage`, so the run starts with the next. */
        device->mode = FARLOOP_RUNNING;
        device->round |= ANNOUNCE;
    }
}

bool farloop_poll(farloop_device *device, uint32_t now_us, const float *x) {
    if (!device->boot) return false;
    enforce_watchdog(device, now_us);
    if (device->mode == FARLOOP_RUNNING && !inside(device, x, STATE))
        release(device, all_finite(x, device->states) ? FAULT_LIMIT : FAULT_SENSOR);
    OPTION(balance(device, now_us, x), (void)0);
    const uint8_t round = device->round;
    const uint32_t wait_us = round & ANSWERED ? device->min_interval_us : device->timeout_us;
    if (now_us - device->sampled_us < wait_us && !(round & ANNOUNCE)) return false;
    if (!(round & ANSWERED)) {
        count_silence(device);
        OPTION(take_over(device, now_us, x), (void)0);
    }
    if ((round & DRIVES) && OPTION(hand_back(device, now_us), true)) drive(device, x);
    return true;
}

/* ---- Samples ---- */

typedef struct sample {
    const farloop_device *device;
    const float *x;
    uint32_t crc;
    uint8_t head[AT_X];
#ifdef FARLOOP_OPTIONS
    uint8_t tail[17], tail_bytes;
#endif
} sample;

enum { END = -1 };

static int byte_of(const void *bytes, size_t at) { return ((const uint8_t *)bytes)[at]; }

/* Byte `at` of the payload, or END. With this, COBS can look ahead without a buffer. */
static int payload_byte(const sample *s, size_t at) {
    const farloop_device *device = s->device;
    if (at < AT_X) return s->head[at];
    at -= AT_X;
    if (at < 4u * device->states) return byte_of(s->x, at);
    at -= 4u * device->states;
    if (at < 4u * device->inputs) return byte_of(output(device), at);
    at -= 4u * device->inputs;
    for (uint8_t age = device->late ? FARLOOP_LATE_WINDOW : 0; age; age--) {
        const uint8_t slot = (uint8_t)(s->head[AT_K] - age) % FARLOOP_LATE_WINDOW;
        if (!(device->late >> slot & 1)) continue;
        if (at < 3) return at == 0 ? EXT_LATE : at == 1 ? 4 : age;
        if (at < 6) return byte_of(&device->window_us[slot], at - 3);
        at -= 6;
    }
    if (!(device->round & (WANTS_STATUS | ANNOUNCE))) return OPTION(tail_byte(s, at), END);
    if (at < 2) return at == 0 ? EXT_STATUS : 5;
    if (at < 5) return (uint8_t)(device->watchdog_us >> 8 * (at - 2));
    if (at < 7) return at == 5 ? (int)buffer_bytes(device) - 1 : 0;
    at -= 7;
    for (uint8_t kind = INPUT; kind < INTERVAL_KINDS; kind++) {
        const uint8_t length = (uint8_t)(8 * channels(device, kind));
        if (at < 2) return at == 0 ? EXT_INTERVALS + kind : length;
        if (at < 2u + length) return byte_of(intervals(device, kind), at - 2);
        at -= 2u + length;
    }
#ifdef FARLOOP_OPTIONS
    return tail_byte(s, at);
#else
    if (!device->capabilities || at > 2) return END;
    return at == 0 ? EXT_CAPABILITIES : at == 1 ? 1 : device->capabilities;
#endif
}

static uint8_t checked_byte(const sample *s, size_t at, size_t length) {
    return (uint8_t)(at < length ? payload_byte(s, at) : byte_of(&s->crc, at - length));
}

static void put_frame(sample *s, farloop_put *put, void *context) {
    size_t length = 0, at = 0;
    uint32_t crc = CRC_START;
    put(context, 0);
    for (int byte; (byte = payload_byte(s, length)) != END; length++)
        crc = crc_step(crc, (uint8_t)byte);
    s->crc = ~crc;
    while (at <= length + 4) {
        uint8_t run = 0;
        while (run < LONGEST_RUN && at + run < length + 4 && checked_byte(s, at + run, length))
            run++;
        put(context, (uint8_t)(run + 1));
        for (uint8_t i = 0; i < run; i++) put(context, checked_byte(s, at++, length));
        if (run < LONGEST_RUN) at++;
    }
    put(context, 0);
}

void farloop_send(farloop_device *device, uint32_t now_us, const float *x, farloop_put *put,
                  void *context) {
    const uint32_t rtt_us =
        device->round & TIMED
            ? OPTION(device->answered_us, last_fed_us(device)) - device->sampled_us
            : NO_TIME;
    sample s;
    if (!device->boot) return;
    device->k++;
    s.device = device;
    s.x = x;
    s.head[0] = SAMPLE;
    s.head[AT_SIZES] = (uint8_t)((device->states - 1) << 4 | device->inputs);
    s.head[AT_FLAGS] = (uint8_t)(device->fault << 4 | device->mode);
    memcpy(s.head + AT_K, &device->k, 4);
    memcpy(s.head + AT_BOOT, &device->boot, 2);
    s.head[AT_ARMINGS] = device->armings;
    memcpy(s.head + AT_OWNER, &device->owner, 4);
    memcpy(s.head + AT_CLOCK, &now_us, 4);
    memcpy(s.head + AT_RTT, &rtt_us, 3);
    OPTION(write_tail(device, &s, now_us), (void)0);
    put_frame(&s, put, context);

    const uint8_t slot = device->k % FARLOOP_LATE_WINDOW;
    device->window_us[slot] = device->sampled_us = now_us;
    device->unanswered = (uint8_t)(device->unanswered | 1 << slot);
    device->late = device->round = 0;
}
