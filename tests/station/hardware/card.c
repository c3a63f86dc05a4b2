/* An ALSA plugin: a sound card that records noise in real time, and overruns as hardware does when it is not read. */

#include <alsa/asoundlib.h>
#include <alsa/pcm_external.h>
#include <stdint.h>
#include <sys/timerfd.h>

enum { RATE_HZ = 48000, TRACKS = 2, TICK_NS = 5000000 };

struct card {
    snd_pcm_ioplug_t plug;
    double started_s;
};

static double monotonic_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec * 1e-9;
}

static int start(snd_pcm_ioplug_t *plug) {
    ((struct card *)plug->private_data)->started_s = monotonic_s();
    return 0;
}

static int stop(snd_pcm_ioplug_t *plug) { return 0; }

static snd_pcm_sframes_t pointer(snd_pcm_ioplug_t *plug) {
    if (plug->state != SND_PCM_STATE_RUNNING) return 0;
    snd_pcm_uframes_t recorded = (monotonic_s() - ((struct card *)plug->private_data)->started_s) * RATE_HZ;
    return recorded - plug->appl_ptr > plug->buffer_size ? -EPIPE : (snd_pcm_sframes_t)recorded;
}

static snd_pcm_sframes_t transfer(snd_pcm_ioplug_t *plug, const snd_pcm_channel_area_t *areas, snd_pcm_uframes_t offset,
                                  snd_pcm_uframes_t frames) {
    int16_t *values = (int16_t *)areas->addr + TRACKS * offset;
    for (snd_pcm_uframes_t index = 0; index < TRACKS * frames; index++) values[index] = lrand48() % 2001 - 1000;
    return frames;
}

static int poll_revents(snd_pcm_ioplug_t *plug, struct pollfd *files, unsigned count, unsigned short *events) {
    uint64_t ticks;
    *events = read(plug->poll_fd, &ticks, sizeof ticks) > 0 ? POLLIN : 0;
    return 0;
}

static int close_card(snd_pcm_ioplug_t *plug) {
    close(plug->poll_fd);
    free(plug->private_data);
    return 0;
}

static const snd_pcm_ioplug_callback_t CALLBACKS = {
    .start = start, .stop = stop, .pointer = pointer, .transfer = transfer, .poll_revents = poll_revents, .close = close_card};

SND_PCM_PLUGIN_DEFINE_FUNC(noise) {
    struct card *card = calloc(1, sizeof *card);
    snd_pcm_ioplug_t *plug = &card->plug;
    plug->version = SND_PCM_IOPLUG_VERSION;
    plug->name = "noise";
    plug->callback = &CALLBACKS;
    plug->private_data = card;
    plug->flags = SND_PCM_IOPLUG_FLAG_BOUNDARY_WA;
    plug->poll_fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    plug->poll_events = POLLIN;
    timerfd_settime(plug->poll_fd, 0, &(struct itimerspec){{0, TICK_NS}, {0, TICK_NS}}, NULL);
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

SND_PCM_PLUGIN_SYMBOL(noise);
