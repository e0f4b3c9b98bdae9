// A Farloop device on an ESP32, over Wi-Fi and MQTT. Your plant's pins go in plant_io.h.
// Needs the Arduino core for the ESP32, and the PubSubClient library, 2.8 or later.
//
// NOT YET COMPILED FOR OR RUN ON AN ESP32. The Farloop library under it is tested.
// Software is no substitute for a power switch within reach.

#include <Preferences.h>
#include <PubSubClient.h>
#include <WiFi.h>
#include <esp_task_wdt.h>

#define FARLOOP_OPTIONS  // the fallback, and what a swing-up and retries need
#include "farloop.h"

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
const char BROKER_HOST[] = "";  // the broker's address, as the board sees it
const uint16_t BROKER_PORT = 1883;
const char BROKER_USER[] = "";  // empty for none
const char BROKER_PASSWORD[] = "";
#define TOPIC_PREFIX "farloop/paper-pendulum"

// ======== End of the block ========

#include "plant_io.h"

const uint32_t TICK_US = 1000, RETRY_MS = 1000;
const size_t SAMPLE_BYTES = FARLOOP_SAMPLE_BYTES(STATES, INPUTS);
// PubSubClient silently drops whatever is longer than its buffer, which is 256 bytes unless set.
const size_t PACKET_BYTES = 64 + SAMPLE_BYTES + sizeof TOPIC_PREFIX + sizeof BROKER_USER +
                            sizeof BROKER_PASSWORD;

static float memory[FARLOOP_MEMORY(STATES, INPUTS)];
static farloop_device device;
static WiFiClient connection;
static PubSubClient mqtt(connection);
static uint8_t sample[SAMPLE_BYTES];
static size_t sample_length;

static void halt(const char *reason) {
    for (;;) {
        Serial.println(reason);
        delay(RETRY_MS);
    }
}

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
    plant_drive(u);
}

// On loop()'s core and above its priority, so no reconnect there can hold it up. If this task
// stalls in turn, the chip's task watchdog takes over.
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

static void on_command(char *, uint8_t *bytes, unsigned int length) {
    const uint32_t now_us = micros();
    for (unsigned int i = 0; i < length; i++) farloop_receive(&device, bytes[i], now_us);
}

static void put_byte(void *, uint8_t byte) { sample[sample_length++] = byte; }

// This blocks for seconds, and the limits go unchecked meanwhile: so never while driving.
static void reconnect() {
    static uint32_t tried_ms;
    if (farloop_current_mode(&device) == FARLOOP_RUNNING) return;
    if (WiFi.status() != WL_CONNECTED || millis() - tried_ms < RETRY_MS) return;
    const String id = "farloop-" + WiFi.macAddress();
    const char *user = BROKER_USER[0] ? BROKER_USER : NULL;
    if (mqtt.connect(id.c_str(), user, user ? BROKER_PASSWORD : NULL)) {
        connection.setNoDelay(true);  // Nagle's algorithm is on in each new socket.
        if (!mqtt.subscribe(TOPIC_PREFIX "/command")) mqtt.disconnect();
    } else {
        Serial.print("farloop: no connection to the broker; PubSubClient's state is ");
        Serial.println(mqtt.state());
    }
    tried_ms = millis();
}

// In a takeover each poll is a step of the fallback, so polls keep to its tick.
static bool poll_is_due(uint32_t now_us) {
    static uint32_t tick_us;
    const uint32_t passed_us = now_us - tick_us;
    const bool is_alone = farloop_is_alone(&device);
    if (is_alone && passed_us < FALLBACK_TICK_US) return false;
    tick_us = is_alone && passed_us < 2 * FALLBACK_TICK_US ? tick_us + FALLBACK_TICK_US : now_us;
    return true;
}

void setup() {
    plant_make_safe();
    Serial.begin(115200);
    if (!FARLOOP_INIT(&device, config, memory, count_this_boot()))
        halt("farloop: the guards are no good; check the two times, and low <= high");
    plant_begin();
    drive_output();
    if (xTaskCreatePinnedToCore(guard_task, "guard", 4096, NULL, configMAX_PRIORITIES - 1, NULL,
                                xPortGetCoreID()) != pdPASS ||
        !mqtt.setBufferSize(PACKET_BYTES))
        halt("farloop: out of memory");

    WiFi.mode(WIFI_STA);
    WiFi.setSleep(false);  // Power saving holds packets back for hundreds of milliseconds.
    WiFi.setAutoReconnect(true);
    WiFi.begin(WIFI_NAME, WIFI_PASSWORD);
    mqtt.setServer(BROKER_HOST, BROKER_PORT);
    mqtt.setSocketTimeout(2);
    mqtt.setCallback(on_command);
}

void loop() {
    if (!mqtt.loop()) reconnect();

    float x[STATES];
    const uint32_t now_us = micros();
    if (!poll_is_due(now_us)) return;
    if (!plant_read(x)) farloop_trip(&device);
    const bool round_is_over = farloop_poll(&device, now_us, x);
    if (round_is_over || farloop_is_alone(&device)) drive_output();
    if (round_is_over) {
        sample_length = 0;
        farloop_send(&device, now_us, x, put_byte, NULL);
        mqtt.publish(TOPIC_PREFIX "/sample", sample, sample_length, false);
    }
}
