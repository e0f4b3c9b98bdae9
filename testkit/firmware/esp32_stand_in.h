// Declares what the ESP32 sketch calls, so that a host compiler can check the rest of it.
// This cannot show that the real headers agree.
#pragma once
#include <cstdint>
#include <cstdio>
#include <string>

typedef std::string String;
typedef uint32_t TickType_t;
enum { WIFI_STA = 1, WL_CONNECTED = 3, pdPASS = 1, configMAX_PRIORITIES = 25 };
#define pdMS_TO_TICKS(ms) (ms)

unsigned long micros();
unsigned long millis();
void delay(uint32_t ms);
TickType_t xTaskGetTickCount();
void vTaskDelayUntil(TickType_t *woken, TickType_t period);
int xPortGetCoreID();
int xTaskCreatePinnedToCore(void (*task)(void *), const char *name, uint32_t stack, void *argument,
                            unsigned priority, void **handle, int core);
int esp_task_wdt_add(void *task);
int esp_task_wdt_reset();

extern struct HardwareSerial {
    void begin(unsigned long baud);
    void print(const char *text);
    void println(const char *text);
    void println(int number);
} Serial;

struct Preferences {
    bool begin(const char *name);
    uint16_t getUShort(const char *key, uint16_t otherwise);
    size_t putUShort(const char *key, uint16_t value);
    void end();
};

extern struct WiFiClass {
    bool mode(int mode);
    bool setSleep(bool enabled);
    bool setAutoReconnect(bool enabled);
    int begin(const char *name, const char *password);
    int status();
    String macAddress();
} WiFi;

struct WiFiClient {
    int setNoDelay(bool enabled);
};

struct PubSubClient {
    PubSubClient(WiFiClient &client);
    PubSubClient &setServer(const char *host, uint16_t port);
    PubSubClient &setCallback(void (*callback)(char *, uint8_t *, unsigned int));
    PubSubClient &setSocketTimeout(uint16_t seconds);
    bool setBufferSize(uint16_t size);
    bool connect(const char *id, const char *user, const char *password);
    void disconnect();
    bool subscribe(const char *topic);
    bool publish(const char *topic, const uint8_t *payload, unsigned int length, bool retained);
    bool loop();
    int state();
};
