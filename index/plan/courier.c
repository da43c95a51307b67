#include "index/plan/courier.h"

#include "lib/base/thread.h"

#define ERRANDS_MAX 64

/* Bounds the memory of the errands, and the space and the cache that their copies take. */
#define RUNS_MAX 32768
#define COPIED_MAX EXTENT_SIZE_MAX

/* Waking a thread costs more than a small errand does, so those are handed over in bunches. */
#define BUNCH_ERRANDS 16
#define BUNCH_BYTES MIB

struct load {
    size_t errands, descriptors, runs;
    uint64_t copied;
};

struct courier {
    pthread_t thread;

    /* The sender's alone. */
    struct errand *oldest, *newest;
    struct load load;
    size_t descriptors_max;
    size_t bunch_errands;
    uint64_t bunch_bytes;

    pthread_mutex_t mutex;
    pthread_cond_t errand_waits, errand_done;
    struct errand *pending; /* the first that has not been attempted */
    size_t attempted;       /* and not dismissed */
    size_t awaited;         /* how many of those the sender waits for, or 0 */
    bool is_held_up;
    bool is_stopping;
};

static void *run_courier(void *context)
{
    struct courier *courier = context;
    pthread_mutex_lock(&courier->mutex);
    while (!courier->is_stopping) {
        struct errand *errand = courier->pending;
        if (!errand || courier->is_held_up) {
            pthread_cond_wait(&courier->errand_waits, &courier->mutex);
            continue;
        }
        pthread_mutex_unlock(&courier->mutex);
        errand_attempt(errand);
        pthread_mutex_lock(&courier->mutex);
        courier->pending = errand->next;
        courier->is_held_up = !errand->is_complete;
        if (++courier->attempted == courier->awaited || courier->is_held_up)
            pthread_cond_signal(&courier->errand_done);
    }
    pthread_mutex_unlock(&courier->mutex);
    return NULL;
}

int courier_start(size_t descriptors, struct courier **started)
{
    AUTO_FREE struct courier *courier = malloc(sizeof(*courier));
    if (!courier)
        return -ENOMEM;
    *courier = (struct courier){
        .descriptors_max = descriptors,
        .mutex = PTHREAD_MUTEX_INITIALIZER,
        .errand_waits = PTHREAD_COND_INITIALIZER,
        .errand_done = PTHREAD_COND_INITIALIZER,
    };
    TRY(thread_start(&courier->thread, run_courier, courier));
    *started = TAKE(courier);
    return 0;
}

void courier_free(struct courier *courier)
{
    if (!courier)
        return;
    pthread_mutex_lock(&courier->mutex);
    courier->is_stopping = true;
    pthread_cond_signal(&courier->errand_waits);
    pthread_mutex_unlock(&courier->mutex);
    pthread_join(courier->thread, NULL);
    for (struct errand *errand; (errand = courier->oldest);) {
        courier->oldest = errand->next;
        errand_free(errand);
    }
    free(courier);
}

/* With its target and its scratch file. */
static struct load load_of(const struct errand *errand)
{
    return (struct load){1, errand->source_count + 2, errand->ready.count + errand->rest.count,
                         errand->scratch.size};
}

static void wake(struct courier *courier)
{
    courier->bunch_errands = courier->bunch_bytes = 0;
    pthread_cond_signal(&courier->errand_waits);
}

void courier_send(struct courier *courier, struct errand *errand)
{
    const struct load load = load_of(errand);
    courier->load.errands++;
    courier->load.descriptors += load.descriptors;
    courier->load.runs += load.runs;
    courier->load.copied += load.copied;
    courier->bunch_bytes += errand->first.length;

    pthread_mutex_lock(&courier->mutex);
    *(courier->oldest ? &courier->newest->next : &courier->oldest) = errand;
    courier->newest = errand;
    if (!courier->pending)
        courier->pending = errand;
    pthread_mutex_unlock(&courier->mutex);
    if (++courier->bunch_errands >= BUNCH_ERRANDS || courier->bunch_bytes >= BUNCH_BYTES)
        wake(courier);
}

const struct errand *courier_oldest(const struct courier *courier)
{
    return courier->oldest;
}

bool courier_is_full(const struct courier *courier)
{
    const struct load *load = &courier->load;
    return courier->oldest &&
           (load->errands >= ERRANDS_MAX || load->runs >= RUNS_MAX || load->copied > COPIED_MAX ||
            load->descriptors + ERRAND_SOURCES_MAX + 2 > courier->descriptors_max);
}

struct errand *courier_receive(struct courier *courier, bool wait)
{
    pthread_mutex_lock(&courier->mutex);
    if (wait && courier->oldest && courier->attempted == 0) {
        courier->awaited = divide_up(courier->load.errands, ERRANDS_MAX / BUNCH_ERRANDS);
        wake(courier);
        while (courier->attempted < courier->awaited && !courier->is_held_up)
            pthread_cond_wait(&courier->errand_done, &courier->mutex);
        courier->awaited = 0;
    }
    struct errand *errand = courier->attempted > 0 ? courier->oldest : NULL;
    pthread_mutex_unlock(&courier->mutex);
    return errand;
}

void courier_dismiss(struct courier *courier)
{
    struct errand *errand = courier->oldest;
    const struct load load = load_of(errand);
    courier->load.errands--;
    courier->load.descriptors -= load.descriptors;
    courier->load.runs -= load.runs;
    courier->load.copied -= load.copied;

    pthread_mutex_lock(&courier->mutex);
    courier->oldest = errand->next;
    courier->attempted--;
    courier->is_held_up &= errand->is_complete;
    pthread_mutex_unlock(&courier->mutex);
    if (!errand->is_complete)
        wake(courier);
    errand_free(errand);
}
