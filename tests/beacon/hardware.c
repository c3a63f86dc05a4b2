/* Stand-ins for what a test machine lacks, loaded into the unchanged program: a sound card that plays in real time
 * (as an ALSA plugin), and a time of day that can be set and modem lines (through LD_PRELOAD).
 * The test steers and reads them through the file BENCH_KNOBS. */

#define _GNU_SOURCE
#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <dlfcn.h>
#include <stdint.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <sys/timex.h>
#include <termios.h>

#define SECOND 1000000000LL
#define RATE_HZ 44100
#define TRACKS 2

enum card_mode { PLAY, RUSH, UNPLUG, STALL, UNDERRUN };

/* In the order of `Knob` in bench.rs. */
static volatile struct {
    int64_t clock_offset_ns, unsynchronised, panic, modem_lines, card_mode, first_sound_ns;
} *knobs;

__attribute__((constructor)) static void map_knobs(void) {
    int file = open(getenv("BENCH_KNOBS"), O_RDWR);
    knobs = mmap(NULL, sizeof *knobs, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
}

static int64_t true_ns(clockid_t clock) {
    struct timespec now;
    syscall(SYS_clock_gettime, clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

static int is_beacon_thread(void) {
    char name[16] = "";
    prctl(PR_GET_NAME, name);
    return strcmp(name, "beacon") == 0;
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    int is_time_of_day = knobs && clock == CLOCK_REALTIME;
    if (is_time_of_day && knobs->panic && is_beacon_thread()) {
        /* Rust's standard library panics when it cannot read the clock. */
        knobs->panic = 0;
        errno = EINVAL;
        return -1;
    }
    int64_t ns = true_ns(clock) + (is_time_of_day ? knobs->clock_offset_ns : 0);
    *now = (struct timespec){ns / SECOND, ns % SECOND};
    return 0;
}

int adjtimex(struct timex *state) {
    (void)state;
    if (knobs->unsynchronised < 0) {
        /* As under a system call filter. */
        errno = EPERM;
        return -1;
    }
    return knobs->unsynchronised ? TIME_ERROR : TIME_OK;
}

int ioctl(int file, unsigned long request, ...) {
    va_list arguments;
    va_start(arguments, request);
    int *argument = va_arg(arguments, int *);
    va_end(arguments);
    struct termios flags;
    switch (request) {
    case TIOCMGET:
        *argument = knobs->modem_lines;
        return 0;
    case TIOCMBIC:
        knobs->modem_lines &= ~*argument;
        return 0;
    case TIOCMBIS:
        /* A line that would stay up after the program's death is refused. */
        if (tcgetattr(file, &flags) || !(flags.c_cflag & HUPCL)) return -1;
        knobs->modem_lines |= *argument;
        return 0;
    default:
        return syscall(SYS_ioctl, file, request, argument);
    }
}

/* It writes its left track to BENCH_SOUND from the first sound on, and notes when that is heard. */
struct card {
    snd_pcm_ioplug_t plug;
    int64_t started_ns, written, played;
    FILE *recording;
};

static int card_start(snd_pcm_ioplug_t *plug) {
    ((struct card *)plug->private_data)->started_ns = true_ns(CLOCK_MONOTONIC);
    return 0;
}

static int card_stop(snd_pcm_ioplug_t *plug) {
    ((struct card *)plug->private_data)->started_ns = 0;
    return 0;
}

static snd_pcm_sframes_t card_pointer(snd_pcm_ioplug_t *plug) {
    struct card *card = plug->private_data;
    if (!card->started_ns || knobs->card_mode == STALL) return card->played;
    if (knobs->card_mode == UNDERRUN) {
        usleep(600000);
        knobs->card_mode = PLAY;
        card->started_ns = card->written = card->played = 0;
        return -EPIPE;
    }
    int64_t due = (true_ns(CLOCK_MONOTONIC) - card->started_ns) * RATE_HZ / SECOND;
    if (due > card->written) card->started_ns += (due - card->written) * SECOND / RATE_HZ;
    return card->played = due > card->written || knobs->card_mode == RUSH ? card->written : due;
}

static snd_pcm_sframes_t card_transfer(snd_pcm_ioplug_t *plug, const snd_pcm_channel_area_t *areas,
                                       snd_pcm_uframes_t offset, snd_pcm_uframes_t count) {
    struct card *card = plug->private_data;
    if (knobs->card_mode == UNPLUG) return -ENODEV;
    const int16_t *frame = (const int16_t *)areas->addr + TRACKS * offset;
    for (snd_pcm_uframes_t index = 0; index < count; index++, frame += TRACKS, card->written++) {
        if (*frame && !card->recording) {
            int64_t ahead_ns = card->started_ns + card->written * SECOND / RATE_HZ - true_ns(CLOCK_MONOTONIC);
            card->recording = fopen(getenv("BENCH_SOUND"), "we");
            knobs->first_sound_ns = true_ns(CLOCK_REALTIME) + knobs->clock_offset_ns + ahead_ns;
        }
        if (card->recording) fwrite_unlocked(frame, sizeof *frame, 1, card->recording);
    }
    if (card->recording) fflush(card->recording);
    return count;
}

static int card_poll(snd_pcm_ioplug_t *plug, struct pollfd *files, unsigned count, unsigned short *events) {
    uint64_t ticks;
    (void)files, (void)count;
    *events = read(plug->poll_fd, &ticks, sizeof ticks) > 0 ? POLLOUT : 0;
    return 0;
}

static int card_close(snd_pcm_ioplug_t *plug) {
    struct card *card = plug->private_data;
    if (card->recording) fclose(card->recording);
    close(plug->poll_fd);
    free(card);
    return 0;
}

static const snd_pcm_ioplug_callback_t card_callbacks = {
    .start = card_start, .stop = card_stop, .pointer = card_pointer,
    .transfer = card_transfer, .poll_revents = card_poll, .close = card_close,
};

SND_PCM_PLUGIN_DEFINE_FUNC(bench) {
    (void)root, (void)conf;
    if (stream != SND_PCM_STREAM_PLAYBACK) return -ENOENT;
    struct card *card = calloc(1, sizeof *card);
    snd_pcm_ioplug_t *plug = &card->plug;
    *plug = (snd_pcm_ioplug_t){
        .version = SND_PCM_IOPLUG_VERSION, .name = "bench", .callback = &card_callbacks, .private_data = card,
        .flags = SND_PCM_IOPLUG_FLAG_MONOTONIC | SND_PCM_IOPLUG_FLAG_BOUNDARY_WA,
        .poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC), .poll_events = POLLIN,
    };
    struct timespec tick = {0, SECOND / 250};
    timerfd_settime(plug->poll_fd, 0, &(struct itimerspec){tick, tick}, NULL);
    int error = snd_pcm_ioplug_create(plug, name, stream, mode);
    if (error) return error;
    snd_pcm_ioplug_set_param_list(plug, SND_PCM_IOPLUG_HW_ACCESS, 1, (unsigned[]){SND_PCM_ACCESS_RW_INTERLEAVED});
    snd_pcm_ioplug_set_param_list(plug, SND_PCM_IOPLUG_HW_FORMAT, 1, (unsigned[]){SND_PCM_FORMAT_S16});
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_CHANNELS, TRACKS, TRACKS);
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_RATE, RATE_HZ, RATE_HZ);
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_PERIOD_BYTES, 1 << 8, 1 << 16);
    snd_pcm_ioplug_set_param_minmax(plug, SND_PCM_IOPLUG_HW_PERIODS, 2, 64);
    *pcmp = plug->pcm;
    return 0;
}

SND_PCM_PLUGIN_SYMBOL(bench);
