/* The thread with which a maker's library hands blocks to its callback. */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>

#include "air.h"

static struct receiver receiver;
static atomic_bool is_pumping;
static pthread_t pump_thread;
/* Defined by the library: passes one block on. */
static void pump_block(void);

static void *pump(void *unused) {
    air_start(&receiver);
    while (is_pumping) pump_block();
    return NULL;
}

static int start_pump(void) {
    is_pumping = true;
    return pthread_create(&pump_thread, NULL, pump, NULL);
}

static int stop_pump(void) { return atomic_exchange(&is_pumping, false) ? pthread_join(pump_thread, NULL) : 0; }
