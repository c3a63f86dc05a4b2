/* A libhackrf with one HackRF One, which is plugged in if HACKRF is set. Its baseband filter has upright walls. */

#include <libhackrf/hackrf.h>
#include <stdio.h>

#include "pump.h"

static const uint32_t FILTERS_KHZ[] = {1750, 2500,  3500,  5000,  5500,  6000,  7000,  8000,
                                       9000, 10000, 12000, 14000, 15000, 20000, 24000, 28000};
enum { BLOCK_LEN = 1 << 17 };

static hackrf_sample_block_cb_fn callback;
static void *context;

static void pump_block(void) {
    static float complex samples[BLOCK_LEN];
    static int8_t bytes[2 * BLOCK_LEN];
    air_receive(&receiver, samples, BLOCK_LEN);
    for (size_t index = 0; index < sizeof bytes; index++) bytes[index] = (int)(128.5f + 127 * ((float *)samples)[index]) - 128;
    callback(&(hackrf_transfer){
        .buffer = (uint8_t *)bytes, .buffer_length = sizeof bytes, .valid_length = sizeof bytes, .rx_ctx = context});
}

uint32_t hackrf_compute_baseband_filter_bw(const uint32_t hz) {
    size_t index = sizeof FILTERS_KHZ / sizeof *FILTERS_KHZ - 1;
    while (index > 0 && 1000 * FILTERS_KHZ[index] > hz) index--;
    return 1000 * FILTERS_KHZ[index];
}

uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(const uint32_t hz) {
    return hackrf_compute_baseband_filter_bw(hz - 1);
}

int hackrf_set_baseband_filter_bandwidth(hackrf_device *device, const uint32_t hz) {
    receiver.filter_hz = hz;
    return HACKRF_SUCCESS;
}

/* As in the real library, a new rate brings its own filter. */
int hackrf_set_sample_rate(hackrf_device *device, const double rate_hz) {
    receiver.rate_hz = rate_hz;
    return hackrf_set_baseband_filter_bandwidth(device, hackrf_compute_baseband_filter_bw(0.75 * rate_hz));
}

int hackrf_set_freq(hackrf_device *device, const uint64_t hz) {
    receiver.centre_hz = hz;
    return HACKRF_SUCCESS;
}

int hackrf_start_rx(hackrf_device *device, hackrf_sample_block_cb_fn on_block, void *its_context) {
    callback = on_block;
    context = its_context;
    return start_pump();
}

int hackrf_stop_rx(hackrf_device *device) { return stop_pump(); }
int hackrf_close(hackrf_device *device) { return stop_pump(); }
int hackrf_is_streaming(hackrf_device *device) { return is_pumping ? HACKRF_TRUE : HACKRF_ERROR_STREAMING_STOPPED; }

/* Finding it */

hackrf_device_list_t *hackrf_device_list(void) {
    static hackrf_device_list_t list;
    list.devicecount = getenv("HACKRF") != NULL;
    return &list;
}

int hackrf_open_by_serial(const char *const serial, hackrf_device **device) {
    *device = (hackrf_device *)&receiver;
    return getenv("HACKRF") ? HACKRF_SUCCESS : HACKRF_ERROR_NOT_FOUND;
}

int hackrf_board_partid_serialno_read(hackrf_device *device, read_partid_serialno_t *ids) {
    *ids = (read_partid_serialno_t){.serial_no = {0, 0, 0, 0x4ac}};
    return HACKRF_SUCCESS;
}

int hackrf_board_id_read(hackrf_device *device, uint8_t *id) {
    *id = 2;
    return HACKRF_SUCCESS;
}

int hackrf_version_string_read(hackrf_device *device, char *version, uint8_t len) {
    snprintf(version, len, "emulated");
    return HACKRF_SUCCESS;
}

int hackrf_device_list_open(hackrf_device_list_t *list, int index, hackrf_device **device) {
    return hackrf_open_by_serial(NULL, device);
}

const char *hackrf_board_id_name(enum hackrf_board_id id) { return "HackRF One"; }
const char *hackrf_error_name(enum hackrf_error error) { return "an error"; }
void hackrf_device_list_free(hackrf_device_list_t *list) {}
int hackrf_init(void) { return HACKRF_SUCCESS; }
int hackrf_exit(void) { return HACKRF_SUCCESS; }

/* Gain and transmitting are not modelled. */

int hackrf_set_amp_enable(hackrf_device *device, const uint8_t value) { return HACKRF_SUCCESS; }
int hackrf_set_antenna_enable(hackrf_device *device, const uint8_t value) { return HACKRF_SUCCESS; }
int hackrf_set_lna_gain(hackrf_device *device, uint32_t value) { return HACKRF_SUCCESS; }
int hackrf_set_vga_gain(hackrf_device *device, uint32_t value) { return HACKRF_SUCCESS; }
int hackrf_set_txvga_gain(hackrf_device *device, uint32_t value) { return HACKRF_SUCCESS; }
int hackrf_si5351c_read(hackrf_device *device, uint16_t address, uint16_t *value) { return HACKRF_ERROR_OTHER; }
int hackrf_start_tx(hackrf_device *device, hackrf_sample_block_cb_fn on_block, void *its_context) { abort(); }
int hackrf_stop_tx(hackrf_device *device) { return HACKRF_SUCCESS; }
