// The link, over UDP with a key. Farloop's docs/udp.md has the bytes and the rules.

#include <WiFiUdp.h>
#include <mbedtls/md.h>

const uint8_t FROM_DEVICE = 0xF1, FROM_CONTROLLER = 0xF2;
const size_t MAC_BYTES = 16;
const uint64_t SESSION_STEP = 1ULL << 32;

struct __attribute__((packed)) head {
    uint8_t role;
    uint64_t nonce, peer_nonce, count, highest;
};
struct __attribute__((packed)) datagram {
    head front;
    uint8_t rest[sizeof(message) + MAC_BYTES];
};

static WiFiUDP udp;
static IPAddress controller;
static bool is_open;
static datagram sent;  // Its head is all that this end knows.
static size_t sent_length;

static bool find_mac(const datagram *of, size_t length, uint8_t *mac) {
    return !mbedtls_md_hmac(mbedtls_md_info_from_type(MBEDTLS_MD_SHA256), (const uint8_t *)KEY,
                            sizeof KEY - 1, (const uint8_t *)of, sizeof(head) + length, mac);
}

static void send_again() {
    uint8_t mac[32];
    sent.front.count++;
    if (!is_open || !find_mac(&sent, sent_length, mac)) return;
    memcpy(sent.rest + sent_length, mac, MAC_BYTES);
    udp.beginPacket(controller, CONTROLLER_PORT);
    udp.write((const uint8_t *)&sent, sizeof(head) + sent_length + MAC_BYTES);
    udp.endPacket();
}

static void link_begin() {
    if (sizeof KEY <= 32) halt("farloop: paste the line of the controller's key_file into KEY");
    uint64_t nonce;
    esp_fill_random(&nonce, sizeof nonce);  // Truly random, since the radio is on.
    sent.front.role = FROM_DEVICE;
    sent.front.nonce = nonce;
}

static void link_receive() {
    static datagram heard;
    if (!is_open) {
        is_open = WiFi.status() == WL_CONNECTED && WiFi.hostByName(CONTROLLER_HOST, controller) == 1 &&
                  udp.begin(0);
        if (!is_open) return delay(RETRY_MS);
    }
    if (udp.parsePacket() <= 0) return;
    const int size = udp.read((uint8_t *)&heard, sizeof heard);
    while (udp.available()) udp.read();  // Or the rest of a long one would block the next.
    if (size < (int)(sizeof(head) + MAC_BYTES)) return;

    const size_t length = size - sizeof(head) - MAC_BYTES;
    uint8_t mac[32], difference = 0;
    if (!find_mac(&heard, length, mac)) return;
    for (size_t i = 0; i < MAC_BYTES; i++) difference |= mac[i] ^ heard.rest[length + i];
    if (difference || heard.front.role != FROM_CONTROLLER) return;
    if (heard.front.peer_nonce != sent.front.nonce || heard.front.count <= sent.front.highest) return;
    sent.front.highest = heard.front.count;
    if (heard.front.nonce != sent.front.peer_nonce) {
        sent.front.peer_nonce = heard.front.nonce;
        sent.front.count = heard.front.highest + SESSION_STEP;
        send_again();
    }
    on_command(heard.rest, length);
}

static void link_send(const uint8_t *bytes, size_t length) {
    memcpy(sent.rest, bytes, sent_length = length);
    send_again();
}
