/* On an ATmega328P, runs the guard from a real interrupt at every cycle of a call, in turn.
 * Prints, for each case: its name, how often the guard cut the motor, how often it did not, and
 * how often what followed was wrong. */
#include <string.h>

#include "avr_console.h"
#include "farloop.h"
#include "script.h"

FARLOOP_CONFIG(2, 1) config = {
    300000, {0.125f}, {{-3, 3}}, {{-1, 1}, {-1, 1}}, {{-1, 1}, {-1, 1}}, FARLOOP_IF_OPTIONS(250000)};

static struct {
    farloop_device device;
    float memory[FARLOOP_MEMORY(2, 1)];
} board, saved;
static const float x[2] = {0, 0};
static uint32_t guard_us;
static volatile bool interrupted, may_drive;
static volatile float guard_output;

ISR(TIMER1_COMPA_vect) {
    TCCR1B = 0;
    may_drive = farloop_guard(&board.device, guard_us);
    if (!may_drive) guard_output = farloop_output(&board.device, 0);
    interrupted = true;
}

static void discard(void *context, uint8_t byte) { (void)context, (void)byte; }

/* All but the last zero, which is the byte that makes the device act. */
static void deliver(const uint8_t *frame, uint32_t now_us) {
    while (*++frame) farloop_receive(&board.device, *frame, now_us);
}

static void finish(uint32_t now_us) {
    farloop_receive(&board.device, 0, now_us);
    if (farloop_poll(&board.device, now_us, x)) farloop_send(&board.device, now_us, x, discard, 0);
}

/* The guard's clock is `lead_us` ahead. If it cuts the motor the device must end in `if_cut`. */
static void sweep(const char *name, const uint8_t *frame, uint32_t now_us, uint32_t lead_us,
                  farloop_mode if_cut, farloop_mode otherwise) {
    unsigned cut = 0, spared = 0, wrong = 0;
    deliver(frame, now_us);
    saved = board;
    guard_us = now_us + lead_us;
    for (uint16_t cycle = 2;; cycle++) {
        board = saved;
        interrupted = false;
        TCNT1 = 0;
        OCR1A = cycle;
        TCCR1B = _BV(CS10);
        farloop_receive(&board.device, 0, now_us);
        farloop_poll(&board.device, now_us, x);
        const bool came_in_time = interrupted;
        while (!interrupted) {}
        may_drive ? spared++ : cut++;
        const farloop_mode mode = may_drive ? otherwise : if_cut;
        const float u = mode == FARLOOP_RUNNING ? 2.0f : 0.125f;
        wrong += !may_drive && guard_output != 0.125f;
        for (uint8_t again = 0; again < 2; again++) {
            wrong += farloop_current_mode(&board.device) != mode;
            wrong += farloop_output(&board.device, 0) != u;
            farloop_poll(&board.device, now_us, x);
        }
        if (!came_in_time) break;
    }
    printf("%s %u %u %u\n", name, cut, spared, wrong);
    board = saved;
    finish(now_us);
}

int main(void) {
    /* The feed from here to the next round changes all four bytes of the time. */
    const uint32_t start_us = 0x00FFFFF0;
    console_open();
    FARLOOP_INIT(&board.device, config, board.memory, 7);
    TIMSK1 = _BV(OCIE1A);
    sei();
    finish(start_us);
    sweep("arm", ARM, start_us, 10, FARLOOP_WAITING, FARLOOP_WAITING);
    deliver(ENGAGE, start_us);
    finish(start_us);
    sweep("feed", FEED, start_us + 32, 10, FARLOOP_RUNNING, FARLOOP_RUNNING);
    sweep("race", RACE, start_us + 32 + 199990, 20, FARLOOP_FAULT, FARLOOP_RUNNING);
#ifdef FARLOOP_OPTIONS
    /* Feeds that are dated back, and then one that must not put off the end of its time. */
    static const uint8_t NOTHING[2] = {0};
    const uint32_t alone_us = start_us + 220000;
    deliver(TIMED, alone_us - 10000);
    finish(alone_us - 10000);
    finish(alone_us);
    sweep("alone", NOTHING, alone_us + 100000, 10, FARLOOP_RUNNING, FARLOOP_RUNNING);
    sweep("end", NOTHING, alone_us + 249900, 200, FARLOOP_FAULT, FARLOOP_FAULT);
#endif
    sweep("stop", STOP, start_us + 300000 FARLOOP_IF_OPTIONS(+ 169900), 10, FARLOOP_DISARMED, FARLOOP_DISARMED);
    console_close();
}
