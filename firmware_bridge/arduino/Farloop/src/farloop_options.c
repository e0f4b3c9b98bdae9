/* The library again, with the fallback, bounds while running, and re-arming. See farloop.h.
 * A #define in a sketch does not reach a library's files, so both builds are always compiled, under
 * different names, and the linker drops the one that is not called. */
#ifndef FARLOOP_OPTIONS
#define FARLOOP_OPTIONS
#endif
#include "farloop.h"

struct command;
struct sample;
static bool start_options(farloop_device *device);
static size_t bytes_for_fallback(const farloop_device *device);
static void release_options(farloop_device *device);
static void forbid_rearm(farloop_device *device);
static bool parse_fallback(const farloop_device *device, const struct command *c);
static bool fits_fallback(const farloop_device *device, const struct command *c);
static void read_interval(const farloop_device *device, const struct command *c,
                          const float *in_force, float *ends);
static bool authorise_options(farloop_device *device, const struct command *c, uint32_t now_us);
static void note_answer(farloop_device *device, uint32_t now_us);
static void balance(farloop_device *device, uint32_t now_us, const float *x);
static void take_over(farloop_device *device, uint32_t now_us, const float *x);
static bool hand_back(farloop_device *device, uint32_t now_us);
static void write_tail(farloop_device *device, struct sample *s, uint32_t now_us);
static int tail_byte(const struct sample *s, size_t at);

#define OPTION(with, without) (with)
#include "farloop.c"

enum { CAN_FALL_BACK = 1, CAN_BOUND_RUNNING = 2, CAN_REARM = 4 };
enum { HAND_BACK_ANSWERS = 3, MAX_GAINS_PER_COMMAND = 8 };
enum { EXT_LONGEST_FALLBACK = 7, EXT_TAKEOVER, EXT_MAY_REARM };
enum { EXT_FALLBACK = 4, EXT_GAINS, EXT_BIAS };

/* The values of `takeover`. One that a release has ended is still to be reported. */
enum { NO_TAKEOVER, ALONE, ENDED };

/* ---- Memory: after the receive buffer come u0, and K row by row ---- */

static bool has_fallback(const farloop_device *device) {
    return device->capabilities & CAN_FALL_BACK;
}

static size_t bytes_for_fallback(const farloop_device *device) {
    return has_fallback(device) ? 44 + 4u * device->inputs : 0;
}

static float *bias(const farloop_device *device) {
    return pending(device) + device->inputs + buffer_bytes(device) / 4;
}

static float *gains(const farloop_device *device) { return bias(device) + device->inputs; }

/* Where the config has the word that lies at `in_force` in memory. */
static const float *compiled_in(const farloop_device *device, const float *in_force) {
    return safe_output(device) + device->inputs + (in_force - device->memory);
}

static bool start_options(farloop_device *device) {
    device->capabilities = CAN_BOUND_RUNNING | CAN_REARM;
    if (!device->fallback_us) return true;
    device->capabilities |= CAN_FALL_BACK;
    return device->fallback_us <= FARLOOP_MAX_FALLBACK_US &&
           FARLOOP_FALLBACK_FITS(device->states, device->inputs);
}

static void release_options(farloop_device *device) {
    /* The fallback's time follows the last interval. */
    read_flash(&device->fallback_us, compiled_in(device, output(device)), 4);
    device->has_bias = false;
    device->may_rearm = device->fault == FAULT_LIMIT;
    if (device->takeover) device->takeover = ENDED;
}

static void forbid_rearm(farloop_device *device) {
    if (device->may_rearm) device->round |= ANNOUNCE;
    device->may_rearm = false;
}

/* ---- Commands ---- */

static bool parse_fallback(const farloop_device *device, const command *c) {
    if (!has_fallback(device)) return true;
    for (const uint8_t *at = c->extensions; at < c->end; at += 2 + at[1]) {
        const uint8_t type = at[0], length = at[1], start = type == EXT_GAINS;
        if (type == EXT_FALLBACK &&
            (length != 4 || read_number(at + 2, 4) > FARLOOP_MAX_FALLBACK_US))
            return false;
        if ((type == EXT_GAINS || type == EXT_BIAS) &&
            (length < 4 || length % 4 != start || !all_finite(at + 2 + start, length / 4)))
            return false;
    }
    return true;
}

/* The length, and then the value, of the command's last extension of one of the fallback's types. */
static const uint8_t *find(const farloop_device *device, const command *c, uint8_t type) {
    const uint8_t *found = NULL;
    for (const uint8_t *at = c->extensions; at < c->end; at += 2 + at[1])
        if (at[0] == type && has_fallback(device)) found = at + 1;
    return found;
}

static bool fits_fallback(const farloop_device *device, const command *c) {
    const uint8_t *part = find(device, c, EXT_GAINS), *u0 = find(device, c, EXT_BIAS);
    return (!u0 || u0[0] == 4 * device->inputs) &&
           (!part || (part[0] / 4 <= MAX_GAINS_PER_COMMAND &&
                      part[1] + part[0] / 4 <= device->inputs * device->states));
}

static bool restarts(const farloop_device *device, const command *c) {
    return device->mode == FARLOOP_RUNNING && c->action == REARM;
}

/* The interval that a bound of this command narrows. */
static void read_interval(const farloop_device *device, const command *c, const float *in_force,
                          float *ends) {
    if (restarts(device, c))
        read_flash(ends, compiled_in(device, in_force), 8);
    else
        memcpy(ends, in_force, 8);
}

static void start_arming(farloop_device *device, const command *c) {
    const uint8_t *time = find(device, c, EXT_FALLBACK);
    device->may_rearm = false;
    if (time && read_number(time + 1, 4) < device->fallback_us)
        device->fallback_us = read_number(time + 1, 4);
    if (has_fallback(device)) memset(gains(device), 0, 4u * device->inputs * device->states);
}

static bool authorise_options(farloop_device *device, const command *c, uint32_t now_us) {
    const uint8_t *part = find(device, c, EXT_GAINS), *u0 = find(device, c, EXT_BIAS);
    if (restarts(device, c)) {
        if (!names_this_arming(device, c) || !bounds_are_good(device, c)) return false;
        release(device, NO_FAULT);
    } else if (is_armed(device)) {
        if ((part && device->mode == FARLOOP_RUNNING) || !authorise(device, c, now_us)) return false;
        if (part) memcpy(gains(device) + part[1], part + 2, part[0] - 1u);
        if (u0 && device->fallback_us) {
            memcpy(bias(device), u0 + 1, u0[0]);
            device->has_bias = true;
        }
        return true;
    } else if (c->action == REARM && !device->may_rearm) {
        return false;
    }
    if (!authorise(device, c, now_us)) return false;
    if (is_armed(device)) start_arming(device, c);
    return true;
}

/* In a takeover the input held is the fallback's, which an answer leaves as it is. */
static void note_answer(farloop_device *device, uint32_t now_us) {
    device->answered_us = now_us;
    if (device->takeover != ALONE) feed(device, now_us);
}

/* ---- The takeover ---- */

static void balance(farloop_device *device, uint32_t now_us, const float *x) {
    if (device->takeover != ALONE) return;
    const float *gain = gains(device);
    float u[FARLOOP_MAX_INPUTS];
    for (uint8_t row = 0; row < device->inputs; row++) {
        /* Volatile, so that no compiler fuses the steps, or keeps more than float32 of them. */
        volatile float sum = bias(device)[row], term;
        for (uint8_t column = 0; column < device->states; column++) {
            term = *gain++ * x[column];
            sum = sum + term;
        }
        u[row] = sum;
    }
    if (!all_finite(u, device->inputs)) { /* clipping would turn it into full power */
        release(device, FAULT_SENSOR);
        return;
    }
    put_out(device, u);
    /* Near the end the feed is dated back, so that the watchdog runs out just as the fallback's
     * time does. The guard then enforces both, and shares nothing more with the main context. */
    const uint32_t left_us = device->fallback_us - (now_us - device->alone_since_us);
    const uint32_t watchdog_us = device->watchdog_us;
    feed(device, left_us < watchdog_us ? now_us - (watchdog_us - left_us) : now_us);
}

/* A round has timed out. */
static void take_over(farloop_device *device, uint32_t now_us, const float *x) {
    device->timely_answers = 0;
    if (!device->has_bias || device->mode != FARLOOP_RUNNING || device->takeover == ALONE) return;
    device->takeover = ALONE;
    device->alone_since_us = now_us;
    balance(device, now_us, x);
}

/* A round has been answered in time. Whether that answer drives. */
static bool hand_back(farloop_device *device, uint32_t now_us) {
    if (device->takeover != ALONE) return true;
    if (++device->timely_answers < HAND_BACK_ANSWERS) return false;
    device->takeover = NO_TAKEOVER;
    feed(device, now_us);
    return true;
}

bool farloop_is_alone(const farloop_device *device) {
    return device->takeover == ALONE && !device->expired;
}

/* ---- Samples ---- */

static void append(sample *s, uint8_t type, uint8_t length, uint32_t value) {
    uint8_t *at = s->tail + s->tail_bytes;
    at[0] = type;
    at[1] = length;
    memcpy(at + 2, &value, length);
    s->tail_bytes = (uint8_t)(s->tail_bytes + 2 + length);
}

/* The extensions that follow the intervals. */
static void write_tail(farloop_device *device, sample *s, uint32_t now_us) {
    const uint32_t alone_us = now_us - device->alone_since_us;
    s->tail_bytes = 0;
    if (device->round & (WANTS_STATUS | ANNOUNCE)) {
        append(s, EXT_CAPABILITIES, 1, device->capabilities);
        if (device->fallback_us) append(s, EXT_LONGEST_FALLBACK, 4, device->fallback_us);
    }
    if (device->takeover)
        append(s, EXT_TAKEOVER, 4,
               alone_us < FARLOOP_MAX_FALLBACK_US ? alone_us : FARLOOP_MAX_FALLBACK_US);
    if (device->may_rearm) append(s, EXT_MAY_REARM, 0, 0);
    if (device->takeover == ENDED) device->takeover = NO_TAKEOVER;
}

static int tail_byte(const sample *s, size_t at) { return at < s->tail_bytes ? s->tail[at] : END; }
