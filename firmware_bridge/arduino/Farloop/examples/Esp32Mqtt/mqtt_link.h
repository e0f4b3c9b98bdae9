// The link, over MQTT. Any of its calls may block.

#include <PubSubClient.h>

#if LINK == MQTTS_LINK
#include <WiFiClientSecure.h>
static WiFiClientSecure connection;
#else
static WiFiClient connection;
#endif
static PubSubClient mqtt(connection);

// PubSubClient silently drops whatever is longer than its buffer, which is 256 bytes unless set.
const size_t PACKET_BYTES = 64 + sizeof(message) + sizeof TOPIC_PREFIX + sizeof BROKER_USER +
                            sizeof BROKER_PASSWORD;

static void on_message(char *, uint8_t *bytes, unsigned int length) { on_command(bytes, length); }

static void link_begin() {
#if LINK == MQTTS_LINK
    if (!BROKER_CA[0]) halt("farloop: paste the broker's ca.crt into BROKER_CA");
    connection.setCACert(BROKER_CA);
#endif
    if (!mqtt.setBufferSize(PACKET_BYTES)) halt("farloop: out of memory");
    mqtt.setServer(BROKER_HOST, BROKER_PORT);
    mqtt.setSocketTimeout(2);
    mqtt.setCallback(on_message);
}

static void link_receive() {
    static uint32_t tried_ms;
    if (mqtt.loop() || WiFi.status() != WL_CONNECTED || millis() - tried_ms < RETRY_MS) return;
    char id[24];  // A broker need take no more than 23 letters and digits.
    const uint64_t chip = ESP.getEfuseMac();
    snprintf(id, sizeof id, "farloop%04x%08x", (unsigned)(uint16_t)(chip >> 32), (unsigned)chip);
    const char *user = BROKER_USER[0] ? BROKER_USER : NULL;
    if (mqtt.connect(id, user, user ? BROKER_PASSWORD : NULL)) {
#if LINK == MQTT_LINK
        connection.setNoDelay(true);  // Nagle's algorithm is on in each new socket, but for TLS's.
#endif
        if (!mqtt.subscribe(TOPIC_PREFIX "/command")) mqtt.disconnect();
    } else {
        Serial.print("farloop: no connection to the broker; PubSubClient's state is ");
        Serial.println(mqtt.state());
    }
    tried_ms = millis();
}

static void link_send(const uint8_t *bytes, size_t length) {
    mqtt.publish(TOPIC_PREFIX "/sample", bytes, length, false);
}
