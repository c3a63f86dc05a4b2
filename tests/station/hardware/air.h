/* What the emulated radios hear: noise, and one FT8 transmission in every slot, 1500 Hz above each dial and on time.
 *
 *   AIR_TONES     the 79 tones, as digits
 *   AIR_DIALS_HZ  the dials, separated by commas
 *   AIR_LOG       a file in which the hardware notes how it is really set
 */
#pragma once

#include <complex.h>
#include <stddef.h>

enum { AIR_MAX_DIALS = 32 };

/* One radio's view of the air. */
struct receiver {
    double rate_hz;
    double centre_hz;   /* NAN for a radio that hears nothing */
    double filter_hz;   /* the width of its analogue filter, or 0 for none */
    double real_adc_hz; /* the rate of a converter that samples the antenna itself, and so folds; else 0 */
    double next_s;      /* the Unix time of its next sample */
    double phases[AIR_MAX_DIALS][2];
};

void air_start(struct receiver *receiver);

/* Gives the next samples, and returns when the last of them has been taken. */
void air_receive(struct receiver *receiver, float complex *samples, size_t count);

void air_note(const char *format, ...) __attribute__((format(printf, 1, 2)));
