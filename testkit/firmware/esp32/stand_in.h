// Runs the ESP32 sketch on a computer. This cannot show that the real headers agree.
//
// Tasks are threads that take turns, as on one core. UDP uses real sockets and mbedtls. The MQTT
// client carries its messages on standard input and output. The plant is a constant state, and each
// change of its input is noted in the file "out". Words in the file "trouble" make things go wrong.
#pragma once
#include <arpa/inet.h>
#include <poll.h>
#include <unistd.h>

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <deque>
#include <fstream>
#include <mutex>
#include <random>
#include <string>
#include <thread>

typedef uint32_t TickType_t;
typedef unsigned UBaseType_t;
enum { WIFI_STA = 1, WL_CONNECTED = 3, pdPASS = 1, configMAX_PRIORITIES = 25 };
#define pdMS_TO_TICKS(ms) (ms)

inline std::mutex core;

inline bool has_trouble(const char *word) {
    std::string text;
    std::getline(std::ifstream("trouble"), text);
    return text.find(word) != std::string::npos;
}

inline uint32_t micros() {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    return (uint32_t)(now / std::chrono::microseconds(1));
}
inline uint32_t millis() { return micros() / 1000; }
inline void delay(uint32_t ms) { usleep(1000 * ms); }

inline void network_call() {
    for (usleep(200); has_trouble("network"); delay(1)) std::ofstream{"blocked"};
}

inline TickType_t xTaskGetTickCount() { return 0; }
inline void vTaskDelayUntil(TickType_t *, TickType_t ticks) { core.unlock(), delay(ticks), core.lock(); }
inline int xPortGetCoreID() { return 1; }
inline int xTaskCreatePinnedToCore(void (*task)(void *), const char *, uint32_t, void *argument,
                                   UBaseType_t, void **, int) {
    std::thread([=] { core.lock(), task(argument); }).detach();
    return pdPASS;
}
inline int esp_task_wdt_add(void *) { return 0; }
inline int esp_task_wdt_reset() { return 0; }
inline void esp_fill_random(void *bytes, size_t count) {
    while (count--) ((uint8_t *)bytes)[count] = (uint8_t)std::random_device()();
}

typedef struct Queue {
    size_t room, size;
    std::deque<std::string> items{};
    std::mutex lock{};
    std::condition_variable filled{};
} *QueueHandle_t;
inline QueueHandle_t xQueueCreate(size_t room, size_t size) { return new Queue{room, size}; }
inline int xQueueSend(Queue *queue, const void *item, TickType_t, bool overwrites = false) {
    std::lock_guard held(queue->lock);
    if (overwrites) queue->items.clear();
    if (queue->items.size() == queue->room) return 0;
    queue->items.emplace_back((const char *)item, queue->size);
    return queue->filled.notify_one(), pdPASS;
}
inline int xQueueOverwrite(Queue *queue, const void *item) { return xQueueSend(queue, item, 0, true); }
inline int xQueueReceive(Queue *queue, void *item, TickType_t ticks) {
    if (ticks) core.unlock();  // Only a task waits.
    std::unique_lock held(queue->lock);
    const auto has_item = [=] { return !queue->items.empty(); };
    const bool got = queue->filled.wait_for(held, std::chrono::milliseconds(ticks), has_item);
    if (got) memcpy(item, queue->items.front().data(), queue->size), queue->items.pop_front();
    held.unlock();
    if (ticks) core.lock();
    return got;
}

inline struct {
    void begin(unsigned long) {}
    void print(const char *text) { fputs(text, stderr); }
    void println(const char *text) { fprintf(stderr, "%s\n", text); }
    void println(int number) { fprintf(stderr, "%d\n", number); }
} Serial;

// Pins rest high. "turn" in the trouble gives each encoder 100 counts, once. What is written to a
// pin, with a duty or a count of pulses for a value, is noted in the file named "pin" and its number.
enum { LOW, HIGH, OUTPUT, INPUT_PULLUP, CHANGE, portMUX_INITIALIZER_UNLOCKED };
typedef int portMUX_TYPE, hw_timer_t;
#define RTC_NOINIT_ATTR
#define TWO_PI 6.283185307179586
inline std::recursive_mutex interrupts;
inline void (*on_edge)();
inline int phase = 2, pulses;
inline void portENTER_CRITICAL(int *) { interrupts.lock(); }
inline void portEXIT_CRITICAL(int *) { interrupts.unlock(); }
inline void pinMode(int, int) {}
inline void delayMicroseconds(int) {}
inline void attachInterrupt(int, void (*handler)(), int) { on_edge = handler; }
inline bool ledcAttach(int, int, int) { return true; }
inline void ledcWrite(int pin, long value) {
    static long last[40];
    if (value != last[pin]) std::ofstream("pin" + std::to_string(pin), std::ios::app) << value << "\n";
    last[pin] = value;
}
inline void digitalWrite(int pin, int level) { ledcWrite(pin, pin == 18 ? pulses += level : level); }
inline int digitalRead(int pin) {
    if (pin == 27 && phase == 2 && has_trouble("turn"))
        for (std::lock_guard held(interrupts); phase < 102; on_edge()) phase++;
    if (pin == 32 || pin == 25) return phase % 4 == 1 || phase % 4 == 2;
    return pin == 33 || pin == 26 ? phase % 4 >= 2 : true;
}
inline hw_timer_t *timerBegin(int) { return nullptr; }
inline void timerAlarm(hw_timer_t *, int, bool, int) {}
inline void timerAttachInterrupt(hw_timer_t *, void (*handler)()) {
    std::thread([=] {
        for (;; usleep(200)) interrupts.lock(), handler(), interrupts.unlock();
    }).detach();
}

inline struct EspClass {
    uint64_t getEfuseMac() { return 0xFEDCBA987654; }
} ESP;

struct Preferences {
    bool begin(const char *) { return true; }
    uint16_t getUShort(const char *, uint16_t) { return (uint16_t)getpid(); }
    size_t putUShort(const char *, uint16_t) { return 2; }
    void end() {}
};

typedef in_addr IPAddress;

inline struct {
    bool mode(int) { return true; }
    bool setSleep(bool) { return true; }
    bool setAutoReconnect(bool) { return true; }
    int begin(const char *, const char *) { return 0; }
    int status() { return WL_CONNECTED; }
    int hostByName(const char *name, IPAddress &address) { return inet_pton(AF_INET, name, &address); }
} WiFi;

class WiFiUDP {
    const int socket_ = socket(AF_INET, SOCK_DGRAM, 0);
    sockaddr_in to_{};
    std::string out_, in_;

   public:
    bool begin(uint16_t) {
        const sockaddr_in loopback{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
        return !bind(socket_, (const sockaddr *)&loopback, sizeof loopback);
    }
    void beginPacket(IPAddress address, uint16_t port) { to_ = {AF_INET, htons(port), address, {}}; }
    void write(const uint8_t *bytes, size_t count) { out_.assign((const char *)bytes, count); }
    void endPacket() {
        network_call();
        sendto(socket_, out_.data(), out_.size(), 0, (const sockaddr *)&to_, sizeof to_);
    }
    int parsePacket() {
        network_call();
        if (available()) return 0;
        char bytes[1460];
        in_.assign(bytes, std::max<ssize_t>(recv(socket_, bytes, sizeof bytes, MSG_DONTWAIT), 0));
        return available();
    }
    int available() { return (int)in_.size(); }
    int read(uint8_t *bytes, size_t most) {
        const size_t count = in_.copy((char *)bytes, most);
        return in_.erase(0, count), (int)count;
    }
    void read() { in_.erase(0, 1); }
};

struct WiFiClient {
    int setNoDelay(bool) { return 0; }
};
struct WiFiClientSecure : WiFiClient {
    void setCACert(const char *text) { std::ofstream("ca") << text; }
};

class PubSubClient {
    void (*callback_)(char *, uint8_t *, unsigned int) = nullptr;
    bool is_connected_ = false;

   public:
    explicit PubSubClient(WiFiClient &) {}
    void setServer(const char *, uint16_t) {}
    void setCallback(void (*callback)(char *, uint8_t *, unsigned int)) { callback_ = callback; }
    void setSocketTimeout(uint16_t) {}
    bool setBufferSize(uint16_t) { return true; }
    bool connect(const char *id, const char *, const char *) {
        network_call();
        std::ofstream("client_id") << id;
        return is_connected_ = true;
    }
    void disconnect() { is_connected_ = false; }
    bool subscribe(const char *) { return true; }
    bool publish(const char *, const uint8_t *bytes, unsigned int count, bool) {
        network_call();
        return is_connected_ && write(1, bytes, count) > 0;
    }
    bool loop() {
        network_call();
        uint8_t bytes[128];
        pollfd input{0, POLLIN, 0};
        const ssize_t count = is_connected_ && poll(&input, 1, 0) > 0 ? read(0, bytes, sizeof bytes) : 0;
        if (count > 0) callback_(nullptr, bytes, (unsigned)count);
        return is_connected_;
    }
    int state() { return 0; }
};

void setup();
void loop();
int main() {
    for (setup();;) loop();
}
