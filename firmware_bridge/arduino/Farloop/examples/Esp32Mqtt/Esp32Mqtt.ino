// A Farloop device on an ESP32, over Wi-Fi, with MQTT or UDP. Your plant's pins go in plant_io.h.
// Needs the Arduino core for the ESP32, and for MQTT the PubSubClient library, 2.8 or later.
//
// NOT YET COMPILED FOR OR RUN ON AN ESP32. It is tested on a computer, against stand-ins.
// Software is no substitute for a power switch within reach.

#include <Preferences.h>
#include <WiFi.h>
#include <esp_task_wdt.h>

#define FARLOOP_OPTIONS  // the fallback, and what a swing-up and retries need
#include "farloop.h"

#define MQTT_LINK 1
#define MQTTS_LINK 2
#define UDP_LINK 3

// ======== Edit this block ========

// The guards, in the board's own units. A controller may tighten them, never loosen them.
#define STATES 2
#define INPUTS 1
FARLOOP_CONFIG(STATES, INPUTS) config = {
    500000,  // watchdog, in microseconds
    {0},     // safe output
    {{-3.0f, 3.0f}},  // limits of the input
    {{-0.8f, 0.8f}, {-INFINITY, INFINITY}},  // of the state
    {{-0.15f, 0.15f}, {-1.5f, 1.5f}},        // a run starts only inside these
    0,  // the longest that the board may balance alone, in microseconds
};
const uint32_t FALLBACK_TICK_US = 1000;  // the rig file's sensor_period

const char WIFI_NAME[] = "";
const char WIFI_PASSWORD[] = "";
#define LINK MQTT_LINK  // one of the three above

const char BROKER_HOST[] = "";  // the broker's address, as the board sees it
const uint16_t BROKER_PORT = 1883;
const char BROKER_USER[] = "";  // empty for none
const char BROKER_PASSWORD[] = "";
#define TOPIC_PREFIX "farloop/paper-pendulum"
const char BROKER_CA[] = R"()";  // for MQTTS: paste ca.crt, all its lines, between the brackets

const char CONTROLLER_HOST[] = "";  // for UDP: the controller's address, as the board sees it
const uint16_t CONTROLLER_PORT = 7400;
const char KEY[] = "";  // the line in the controller's key_file

// ======== End of the block ========

static farloop_device device;

#include "plant_io.h"

#ifndef PLANT_HAS_STOP
#define plant_stop plant_drive
#endif

const uint32_t TICK_US = 1000, RETRY_MS = 1000;
const size_t SAMPLE_BYTES = FARLOOP_SAMPLE_BYTES(STATES, INPUTS);
const UBaseType_t WAITING_COMMANDS = FARLOOP_LATE_WINDOW;  // An older one can no longer be timed.

// The network's calls block for seconds. So loop() makes them and nothing else, and it meets the
// device only through two queues.
struct message {
    size_t length;
    uint8_t bytes[SAMPLE_BYTES + FARLOOP_COMMAND_BYTES(INPUTS)];
};
static QueueHandle_t commands, newest_sample;
static float memory[FARLOOP_MEMORY(STATES, INPUTS)];

static void halt(const char *reason) {
    for (;;) {
        Serial.println(reason);
        delay(RETRY_MS);
    }
}

static void on_command(const uint8_t *bytes, size_t length) {
    static message command;
    if (length > sizeof command.bytes) return;
    memcpy(command.bytes, bytes, command.length = length);
    xQueueSend(commands, &command, 0);
}

#if LINK == UDP_LINK
#include "udp_link.h"
#else
#include "mqtt_link.h"
#endif

static uint16_t count_this_boot() {
    Preferences stored;
    stored.begin("farloop");
    uint16_t boot = stored.getUShort("boot", 0) + 1;
    if (!boot) boot = 1;
    if (!stored.putUShort("boot", boot)) halt("farloop: cannot count this boot in flash");
    stored.end();
    return boot;
}

static void drive_output() {
    float u[INPUTS];
    for (uint8_t i = 0; i < INPUTS; i++) u[i] = farloop_output(&device, i);
    farloop_current_mode(&device) == FARLOOP_RUNNING ? plant_drive(u) : plant_stop(u);
}

// Above the device's task, in case that one hangs. If this one does, the chip's watchdog acts.
static void guard_task(void *) {
    TickType_t woken = xTaskGetTickCount();
    esp_task_wdt_add(NULL);
    for (;;) {
        // Looking two ticks ahead cuts the motor by the watchdog time, not just after it.
        if (!farloop_guard(&device, micros() + 2 * TICK_US)) drive_output();
        plant_tick();
        esp_task_wdt_reset();
        vTaskDelayUntil(&woken, pdMS_TO_TICKS(1));
    }
}

static void put_byte(void *context, uint8_t byte) {
    message *sample = (message *)context;
    sample->bytes[sample->length++] = byte;
}

// It wakes for each command, and at each tick. In a takeover each poll is a step of the fallback.
static void device_task(void *) {
    static message command, sample;
    uint32_t polled_us = 0;
    for (;;) {
        if (xQueueReceive(commands, &command, pdMS_TO_TICKS(1)) == pdPASS) {
            const uint32_t arrived_us = micros();
            for (size_t i = 0; i < command.length; i++)
                farloop_receive(&device, command.bytes[i], arrived_us);
        }
        const uint32_t now_us = micros();
        if (farloop_is_alone(&device) && now_us - polled_us < FALLBACK_TICK_US - TICK_US / 2) continue;
        polled_us = now_us;
        float x[STATES];
        if (!plant_read(x)) farloop_trip(&device);
        const bool round_is_over = farloop_poll(&device, now_us, x);
        if (round_is_over || farloop_is_alone(&device)) drive_output();
        if (round_is_over) {
            sample.length = 0;
            farloop_send(&device, now_us, x, put_byte, &sample);
            xQueueOverwrite(newest_sample, &sample);
        }
    }
}

// On one core, since the guard may interrupt the device but not run beside it.
static bool start_task(void (*task)(void *), const char *name, UBaseType_t priority) {
    return xTaskCreatePinnedToCore(task, name, 4096, NULL, priority, NULL, xPortGetCoreID()) == pdPASS;
}

void setup() {
    plant_make_safe();
    Serial.begin(115200);
    if (!FARLOOP_INIT(&device, config, memory, count_this_boot()))
        halt("farloop: the guards are no good; check the two times, and low <= high");
    plant_begin();
    drive_output();
    commands = xQueueCreate(WAITING_COMMANDS, sizeof(message));
    newest_sample = xQueueCreate(1, sizeof(message));
    if (!commands || !newest_sample || !start_task(guard_task, "guard", configMAX_PRIORITIES - 1) ||
        !start_task(device_task, "device", configMAX_PRIORITIES - 2))
        halt("farloop: out of memory");

    WiFi.mode(WIFI_STA);
    WiFi.setSleep(false);  // Power saving holds packets back for hundreds of milliseconds.
    WiFi.setAutoReconnect(true);
    WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
    link_begin();
}

void loop() {
    static message sample;
    link_receive();
    if (xQueueReceive(newest_sample, &sample, 0) == pdPASS) link_send(sample.bytes, sample.length);
}
