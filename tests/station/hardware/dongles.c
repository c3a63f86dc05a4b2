/* A libusb whose bus holds RTL2832U dongles, modelled at their registers, so that the real librtlsdr runs above it.
 *
 * DONGLES lists them by a letter each; their serials count from 1.
 *   3  a V3: an R820T, and an HF input on the converter's Q branch
 *   4  a V4: an R828D on the converter's crystal, behind an upconverter for HF
 *   d  a V3 that this user may not open
 *   k  a V3 that the kernel's DVB driver will not let go of
 * DONGLE_PPM is the error of their crystals.
 * A dongle is claimed by a lock on the file dongle-SERIAL, and so is busy for all other processes.
 */

#include <fcntl.h>
#include <libusb-1.0/libusb.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/file.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "air.h"

#define CRYSTAL_HZ (28.8e6 * (1 + 1e-6 * (getenv("DONGLE_PPM") ? atof(getenv("DONGLE_PPM")) : 0)))
enum { MAX_DONGLES = 32, MAX_TRANSFERS = 128, MAX_READ_LEN = 1 << 14 };
enum block { DEMODULATOR = 0, SYSTEM = 2, I2C = 6 };
enum { GPIO_OUTPUT = 0x3001 };

struct libusb_device {
    int serial;
    char kind;
};

struct libusb_device_handle {
    struct libusb_device *device;
    int claim;
    bool has_bias;
    uint8_t demodulator[16][256], tuner[256];
};

/* The RTL2832U */

static double sample_rate_hz(const libusb_device_handle *dongle) {
    const uint8_t *bytes = &dongle->demodulator[1][0x9f];
    uint32_t ratio = bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
    /* The register has no room for the top bit, which repeats the one below it. */
    return ldexp(CRYSTAL_HZ, 22) / (ratio | (ratio & 1 << 27) << 1);
}

static double nco_hz(const libusb_device_handle *dongle) {
    const uint8_t *bytes = &dongle->demodulator[1][0x19];
    int negative_steps = bytes[0] << 16 | bytes[1] << 8 | bytes[2];
    return ldexp((-negative_steps & 0x3fffff) * CRYSTAL_HZ, -22);
}

/* With the tuner in use, the library has the demodulator invert the spectrum. */
static bool samples_directly(const libusb_device_handle *dongle) { return !(dongle->demodulator[1][0x15] & 1); }

static bool takes_q_branch(const libusb_device_handle *dongle) { return dongle->demodulator[0][0x06] == 0x90; }

/* The R82xx tuner */

static bool is_v4(const libusb_device_handle *dongle) { return dongle->device->kind == '4'; }

static double vco_hz(const libusb_device_handle *dongle) {
    const uint8_t *tuner = dongle->tuner;
    int whole = 13 + 4 * (tuner[0x14] & 0x3f) + (tuner[0x14] >> 6);
    bool is_fractional = !(tuner[0x12] & 0x08);
    return 2 * CRYSTAL_HZ * (whole + is_fractional * ldexp(tuner[0x16] << 8 | tuner[0x15], -16));
}

static bool is_locked(const libusb_device_handle *dongle) { return vco_hz(dongle) > 1.7e9 && vco_hz(dongle) < 3.7e9; }

static double centre_hz(const libusb_device_handle *dongle) {
    if (samples_directly(dongle)) return takes_q_branch(dongle) && !is_v4(dongle) ? nco_hz(dongle) : NAN;
    if (!is_locked(dongle)) return NAN;
    int divider = 2 << (dongle->tuner[0x10] >> 5);
    bool converts_up = is_v4(dongle) && dongle->tuner[0x06] & 0x08;
    return vco_hz(dongle) / divider - nco_hz(dongle) - converts_up * CRYSTAL_HZ;
}

static int talk_to_tuner(libusb_device_handle *dongle, int address, bool is_read, uint8_t *data, int len) {
    if (address != (is_v4(dongle) ? 0x74 : 0x34)) return LIBUSB_ERROR_PIPE;
    if (is_read) {
        /* Its id, its lock and its VCO's fine tuning, with the bits of each byte in reverse. */
        const uint8_t status[] = {0x69, 0, is_locked(dongle) ? 0x02 : 0, 0, is_v4(dongle) ? 0x18 : 0x14};
        memcpy(data, status, fmin(len, sizeof status));
    } else {
        memcpy(&dongle->tuner[data[0]], data + 1, len - 1);
    }
    return len;
}

int libusb_control_transfer(libusb_device_handle *dongle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t len, unsigned timeout) {
    bool is_read = type & LIBUSB_ENDPOINT_IN;
    enum block block = index >> 8;
    if (is_read) memset(data, 0, len);
    if (block == I2C) return talk_to_tuner(dongle, value, is_read, data, len);
    if (block == DEMODULATOR && !is_read) memcpy(&dongle->demodulator[index & 0x0f][value >> 8], data, len);
    if (block == SYSTEM && value == GPIO_OUTPUT && !is_read && data[0] & 1 && !dongle->has_bias) {
        dongle->has_bias = true;
        air_note("dongle %d: bias tee on", dongle->device->serial);
    }
    return len;
}

/* Streaming, from one dongle in each process */

static struct receiver receiver;
static struct {
    struct libusb_transfer *transfer;
    bool is_cancelled;
} queue[MAX_TRANSFERS];
static int queued;

static void complete(int place, enum libusb_transfer_status status) {
    struct libusb_transfer *transfer = queue[place].transfer;
    memmove(&queue[place], &queue[place + 1], (--queued - place) * sizeof *queue);
    transfer->status = status;
    transfer->callback(transfer);
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    if (!queued) air_start(&receiver);
    transfer->actual_length = 0;
    queue[queued].transfer = transfer;
    queue[queued++].is_cancelled = false;
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int place = 0; place < queued; place++) {
        if (queue[place].transfer != transfer) continue;
        queue[place].is_cancelled = true;
        return 0;
    }
    return LIBUSB_ERROR_NOT_FOUND;
}

/* A transfer fills in small steps, so that a change of tuning shows in the middle of it. */
static void fill_a_little(struct libusb_transfer *transfer) {
    static float complex samples[MAX_READ_LEN];
    const libusb_device_handle *dongle = transfer->dev_handle;
    receiver.rate_hz = sample_rate_hz(dongle);
    receiver.centre_hz = centre_hz(dongle);
    receiver.real_adc_hz = samples_directly(dongle) ? CRYSTAL_HZ : 0;
    size_t count = fmin((transfer->length - transfer->actual_length) / 2, fmin(receiver.rate_hz / 25, MAX_READ_LEN));
    air_receive(&receiver, samples, count);
    for (size_t index = 0; index < 2 * count; index++) {
        transfer->buffer[transfer->actual_length++] = 128 + 128 * ((float *)samples)[index];
    }
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *timeout, int *completed) {
    for (int place = queued - 1; place >= 0; place--) {
        if (queue[place].is_cancelled) complete(place, LIBUSB_TRANSFER_CANCELLED);
    }
    if (!queued || (!timeout->tv_sec && !timeout->tv_usec)) return 0;
    fill_a_little(queue[0].transfer);
    if (queue[0].transfer->actual_length == queue[0].transfer->length) complete(0, LIBUSB_TRANSFER_COMPLETED);
    return 0;
}

/* The bus */

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    static libusb_device devices[MAX_DONGLES], *pointers[MAX_DONGLES + 1];
    const char *kinds = getenv("DONGLES");
    int count = kinds ? strlen(kinds) : 0;
    for (int index = 0; index < count; index++) {
        devices[index] = (libusb_device){.serial = index + 1, .kind = kinds[index]};
        pointers[index] = &devices[index];
    }
    *list = pointers;
    return count;
}

enum { MANUFACTURER = 1, PRODUCT, SERIAL };

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = MANUFACTURER, .iProduct = PRODUCT, .iSerialNumber = SERIAL};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *dongle, uint8_t which, unsigned char *text, int len) {
    if (which == SERIAL) return snprintf((char *)text, len, "%d", dongle->device->serial);
    const char *manufacturer = is_v4(dongle) ? "RTLSDRBlog" : "Realtek";
    const char *product = is_v4(dongle) ? "Blog V4" : "RTL2838UHIDIR";
    return snprintf((char *)text, len, "%s", which == MANUFACTURER ? manufacturer : product);
}

int libusb_open(libusb_device *device, libusb_device_handle **dongle) {
    if (device->kind == 'd') return LIBUSB_ERROR_ACCESS;
    char path[32];
    snprintf(path, sizeof path, "dongle-%d", device->serial);
    *dongle = calloc(1, sizeof **dongle);
    (*dongle)->device = device;
    (*dongle)->claim = open(path, O_CREAT | O_RDONLY | O_CLOEXEC, 0600);
    return 0;
}

void libusb_close(libusb_device_handle *dongle) {
    close(dongle->claim);
    free(dongle);
}

int libusb_kernel_driver_active(libusb_device_handle *dongle, int interface) { return dongle->device->kind == 'k'; }

int libusb_claim_interface(libusb_device_handle *dongle, int interface) {
    bool is_taken = libusb_kernel_driver_active(dongle, interface) || flock(dongle->claim, LOCK_EX | LOCK_NB);
    /* Setting a real dongle up takes a while, in which others find it busy. */
    if (!is_taken) usleep(5000);
    return is_taken ? LIBUSB_ERROR_BUSY : 0;
}

int libusb_release_interface(libusb_device_handle *dongle, int interface) { return flock(dongle->claim, LOCK_UN); }
int libusb_detach_kernel_driver(libusb_device_handle *dongle, int interface) { return LIBUSB_ERROR_OTHER; }
int libusb_attach_kernel_driver(libusb_device_handle *dongle, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *dongle) { return 0; }
libusb_device *libusb_get_device(libusb_device_handle *dongle) { return dongle->device; }

int libusb_init(libusb_context **context) { return 0; }
void libusb_exit(libusb_context *context) {}
void libusb_free_device_list(libusb_device **list, int unref) {}
struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *dongle, size_t len) { return NULL; }
int libusb_dev_mem_free(libusb_device_handle *dongle, unsigned char *memory, size_t len) { return 0; }

int libusb_bulk_transfer(libusb_device_handle *dongle, unsigned char endpoint, unsigned char *data, int len,
                         int *transferred, unsigned timeout) {
    return LIBUSB_ERROR_NOT_SUPPORTED;
}
