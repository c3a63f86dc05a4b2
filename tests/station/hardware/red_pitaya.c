/* A Red Pitaya's SDR transceiver on 127.0.0.1:1001. A client opens two connections, one for commands and one for
 * samples, and says on each which it is. */

#include <arpa/inet.h>
#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

#include "air.h"

static const double RATES_HZ[] = {20e3, 50e3, 100e3, 250e3, 500e3, 1250e3};
enum { PORT = 1001, BLOCK_LEN = 512 };
enum command { SET_FREQUENCY, SET_RATE };

static void obey(struct receiver *receiver, uint32_t word) {
    enum command command = word >> 28;
    uint32_t value = word & 0x0fffffff;
    if (command == SET_FREQUENCY) receiver->centre_hz = value;
    if (command == SET_RATE && value < sizeof RATES_HZ / sizeof *RATES_HZ) receiver->rate_hz = RATES_HZ[value];
}

static void serve(int commands, int data) {
    struct receiver receiver = {.rate_hz = 100e3, .centre_hz = 600e3};
    float complex samples[BLOCK_LEN];
    uint32_t word;
    recv(commands, &word, sizeof word, MSG_WAITALL);
    recv(data, &word, sizeof word, MSG_WAITALL);
    air_start(&receiver);
    do {
        while (recv(commands, &word, sizeof word, MSG_DONTWAIT) == sizeof word) obey(&receiver, word);
        air_receive(&receiver, samples, BLOCK_LEN);
    } while (send(data, samples, sizeof samples, MSG_NOSIGNAL) == sizeof samples);
}

int main(void) {
    int server = socket(AF_INET, SOCK_STREAM, 0);
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons(PORT), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    if (bind(server, (struct sockaddr *)&address, sizeof address) || listen(server, 2)) return 1;
    while (true) {
        int commands = accept(server, NULL, NULL), data = accept(server, NULL, NULL);
        serve(commands, data);
        close(commands);
        close(data);
    }
}
