/* Preloaded: puts the time of day forward by AIR_CLOCK_AHEAD_S, so that a test need not wait for its slot. */

#define _GNU_SOURCE
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t clock, struct timespec *time) {
    int outcome = syscall(SYS_clock_gettime, clock, time);
    if (clock == CLOCK_REALTIME) time->tv_sec += atol(getenv("AIR_CLOCK_AHEAD_S"));
    return outcome;
}
