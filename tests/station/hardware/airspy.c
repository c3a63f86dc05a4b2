/* A libairspy with one R2, which is plugged in if AIRSPY is set. Like the real one, it takes any frequency. */

#include <libairspy/airspy.h>
#include <math.h>
#include <string.h>

#include "pump.h"

static const uint32_t RATES_HZ[] = {10000000, 2500000};
static const double MIN_HZ = 24e6;
enum { BLOCK_LEN = 1 << 16 };

static airspy_sample_block_cb_fn callback;
static void *context;

static void pump_block(void) {
    static float complex samples[BLOCK_LEN];
    air_receive(&receiver, samples, BLOCK_LEN);
    callback(&(airspy_transfer){.ctx = context, .samples = samples, .sample_count = BLOCK_LEN});
}

int airspy_list_devices(uint64_t *serials, int count) {
    if (count > 0) serials[0] = 0xa175;
    return getenv("AIRSPY") != NULL;
}

int airspy_open(struct airspy_device **device) {
    *device = (struct airspy_device *)&receiver;
    return getenv("AIRSPY") ? AIRSPY_SUCCESS : AIRSPY_ERROR_NOT_FOUND;
}

int airspy_get_samplerates(struct airspy_device *device, uint32_t *rates, const uint32_t len) {
    if (len) memcpy(rates, RATES_HZ, len * sizeof *rates);
    else *rates = sizeof RATES_HZ / sizeof *RATES_HZ;
    return AIRSPY_SUCCESS;
}

int airspy_set_samplerate(struct airspy_device *device, uint32_t rate_hz) {
    if (rate_hz != RATES_HZ[0] && rate_hz != RATES_HZ[1]) return AIRSPY_ERROR_INVALID_PARAM;
    receiver.rate_hz = rate_hz;
    return AIRSPY_SUCCESS;
}

int airspy_set_freq(struct airspy_device *device, const uint32_t hz) {
    receiver.centre_hz = hz >= MIN_HZ ? hz : NAN;
    return AIRSPY_SUCCESS;
}

int airspy_set_sample_type(struct airspy_device *device, enum airspy_sample_type type) {
    return type == AIRSPY_SAMPLE_FLOAT32_IQ ? AIRSPY_SUCCESS : (abort(), AIRSPY_ERROR_INVALID_PARAM);
}

int airspy_set_rf_bias(struct airspy_device *device, uint8_t is_on) {
    if (is_on) air_note("airspy: bias tee on");
    return AIRSPY_SUCCESS;
}

int airspy_start_rx(struct airspy_device *device, airspy_sample_block_cb_fn on_block, void *its_context) {
    callback = on_block;
    context = its_context;
    return start_pump();
}

int airspy_stop_rx(struct airspy_device *device) { return stop_pump(); }
int airspy_close(struct airspy_device *device) { return stop_pump(); }
int airspy_is_streaming(struct airspy_device *device) { return is_pumping; }
int airspy_open_sn(struct airspy_device **device, uint64_t serial) { return airspy_open(device); }
void airspy_lib_version(airspy_lib_version_t *version) { *version = (airspy_lib_version_t){1, 0, 10}; }

/* Gain is not modelled. */
int airspy_set_lna_agc(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
int airspy_set_mixer_agc(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
int airspy_set_lna_gain(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
int airspy_set_mixer_gain(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
int airspy_set_vga_gain(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
int airspy_set_packing(struct airspy_device *device, uint8_t value) { return AIRSPY_SUCCESS; }
