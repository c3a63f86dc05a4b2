#include "air.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static const double PERIOD_S = 15, START_S = 0.5, SYMBOL_S = 0.16, AUDIO_HZ = 1500;
static const double NOISE_RMS = 0.06;
/* In 2500 Hz. */
static const double SNR_DB = 0;
/* Noise is copied from a table, from a random place each time, since 20 MS/s leave no time to draw it. */
enum { NOISE_LEN = 1 << 18, RUN_LEN = 1 << 12 };

static double unix_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

void air_note(const char *format, ...) {
    FILE *log = fopen(getenv("AIR_LOG"), "ae");
    if (!log) return;
    va_list values;
    va_start(values, format);
    vfprintf(log, format, values);
    va_end(values);
    fputc('\n', log);
    fclose(log);
}

void air_start(struct receiver *receiver) { receiver->next_s = unix_s(); }

static void fill_with_noise(float complex *samples, size_t count) {
    static float complex table[NOISE_LEN + RUN_LEN];
    if (table[0] == 0) {
        for (size_t index = 0; index < NOISE_LEN + RUN_LEN; index++) {
            table[index] = NOISE_RMS * sqrt(-log(1 - drand48())) * cexp(2 * M_PI * I * drand48());
        }
    }
    for (size_t done = 0; done < count; done += RUN_LEN) {
        size_t len = count - done < RUN_LEN ? count - done : RUN_LEN;
        memcpy(samples + done, table + lrand48() % NOISE_LEN, len * sizeof *samples);
    }
}

/* Adds the transmission with its lowest tone at `offset_hz`. `sense` is -1 for a mirror image. */
static void add_signal(const struct receiver *receiver, double offset_hz, int sense, double *phase,
                       float complex *samples, size_t count) {
    const char *tones = getenv("AIR_TONES");
    const double rate_hz = receiver->rate_hz;
    const double amplitude = NOISE_RMS * sqrt(2500 / rate_hz * pow(10, SNR_DB / 10));
    for (size_t done = 0, len; done < count; done += len) {
        double symbols = (fmod(receiver->next_s, PERIOD_S) + done / rate_hz - START_S) / SYMBOL_S;
        long symbol = floor(symbols);
        len = fmin(count - done, 1 + (symbol + 1 - symbols) * SYMBOL_S * rate_hz);
        if (symbol < 0 || symbol >= (long)strlen(tones)) continue;

        double step = 2 * M_PI * (offset_hz + sense * (tones[symbol] - '0') / SYMBOL_S) / rate_hz;
        double complex value = amplitude * cexp(I * *phase), turn = cexp(I * step);
        for (size_t index = done; index < done + len; index++, value *= turn) samples[index] += value;
        *phase = fmod(*phase + step * len, 2 * M_PI);
    }
}

void air_receive(struct receiver *receiver, float complex *samples, size_t count) {
    fill_with_noise(samples, count);
    const double adc_hz = receiver->real_adc_hz;
    const double reach_hz = fmin(receiver->rate_hz, receiver->filter_hz ? receiver->filter_hz : INFINITY) / 2;
    char *dials = getenv("AIR_DIALS_HZ");
    for (int dial = 0; *dials && dial < AIR_MAX_DIALS; dial++, dials += *dials == ',') {
        double signal_hz = strtod(dials, &dials) + AUDIO_HZ;
        for (int image = 0; image <= (adc_hz > 0); image++) {
            int sense = image ? -1 : 1;
            double offset_hz = sense * signal_hz - receiver->centre_hz;
            if (adc_hz) offset_hz = signal_hz < adc_hz ? remainder(offset_hz, adc_hz) : NAN;
            if (fabs(offset_hz) < reach_hz) {
                add_signal(receiver, offset_hz, sense, &receiver->phases[dial][image], samples, count);
            }
        }
    }
    receiver->next_s += count / receiver->rate_hz;
    double early_s = receiver->next_s - unix_s();
    if (early_s > 0) usleep(early_s * 1e6);
}
