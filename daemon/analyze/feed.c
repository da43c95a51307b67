#include "daemon/analyze/feed.h"

#include "daemon/temp_state/temp_state.h"
#include "lib/base/io.h"
#include "lib/fs/cache.h"
#include "lib/fs/tree.h"
#include "lib/task/page_cache.h"

/* This much of a file is prefetched at once, and then dropped from the page cache. */
#define PREFETCH_SIZE (8 * ANALYSIS_WINDOW)

struct feed {
    struct analysis *analysis;
    int error; /* of the analysis; any other error only skips the file */
    bool has_data;
    struct analysis_window window;
};

static int flush_window(struct feed *feed)
{
    if (feed->has_data)
        feed->error = analysis_add_window(feed->analysis, &feed->window);
    feed->has_data = false;
    return feed->error;
}

/* Reads data that lies in one window. */
static int read_part(struct engine *engine, struct feed *feed, const struct handle *file,
                     uint64_t start, uint64_t end)
{
    struct analysis_window *window = &feed->window;
    if (window->offset != align_down(start, ANALYSIS_WINDOW))
        TRY(flush_window(feed));
    if (!feed->has_data) {
        window->offset = align_down(start, ANALYSIS_WINDOW);
        window->length = MIN(file->info.stx_size - window->offset, ANALYSIS_WINDOW);
        memset(window->is_allocated, 0, sizeof(window->is_allocated));
        memset(window->bytes, 0, window->length);
    }
    const size_t at = start - window->offset;
    TRY(throttle_wait(&engine->task.throttle, end - start));
    const int result = io_read(file->file.fd, window->bytes + at, end - start, start);
    TRY(result == ERROR_TRUNCATED ? -ESTALE : result);
    memset(window->is_allocated + at / ANALYSIS_BLOCK, true,
           divide_up(end - start, ANALYSIS_BLOCK));
    feed->has_data = true;
    engine->task.stats.bytes_read += end - start;
    return 0;
}

static int read_range(struct engine *engine, struct feed *feed, const struct handle *file,
                      uint64_t start, uint64_t end)
{
    page_cache_note(&engine->pages, file, start, end - start);
    if (!engine->task.throttle.rate)
        cache_prefetch(file->file.fd, start, end - start);
    for (uint64_t next; start < end; start = next) {
        next = MIN(align_down(start, ANALYSIS_WINDOW) + ANALYSIS_WINDOW, end);
        TRY(read_part(engine, feed, file, start, next));
    }
    page_cache_drop_file(&engine->pages, file);
    return task_step(&engine->task, engine->task.stats.bytes_read,
                     engine->task.stats.bytes_scanned);
}

static int read_data(struct engine *engine, struct feed *feed, const struct handle *file)
{
    const uint64_t size = file->info.stx_size;
    /* Turn readahead off. It would cache pages that we do not drop, and SEEK_DATA reports an
     * unwritten extent as data once it has cached pages. */
    posix_fadvise(file->file.fd, 0, 0, POSIX_FADV_RANDOM);
    for (uint64_t start, end = 0; end < size;) {
        const int found = io_find_data(file->file.fd, end, ANALYSIS_BLOCK, &start, &end);
        if (found <= 0)
            return found;
        for (end = MIN(end, size); start < end; start += PREFETCH_SIZE)
            TRY(read_range(engine, feed, file, start, MIN(start + PREFETCH_SIZE, end)));
    }
    return 0;
}

/* What was read of a file before it failed still counts. */
static int feed_file(struct engine *engine, const struct handle *file, void *context)
{
    struct feed *feed = context;
    const int result = read_data(engine, feed, file);
    TRY(is_fatal(result) ? result : feed->error);
    if (result < 0)
        task_skip(&engine->task, skip_for_error(result), file->path, result);
    TRY(flush_window(feed));
    AUTO_FREE char *name = volume_paths_name(&engine->env.volume->paths, file->path);
    return name ? analysis_end_file(feed->analysis, name, file->info.stx_size) : -ENOMEM;
}

int feed_volume(struct analysis *analysis, struct selected *selected,
                const struct temp_dir *temp_dir, struct stats *stats)
{
    CLEANUP(temp_state_close) struct temp_state state = {0};
    AUTO_FREE struct feed *feed = calloc(1, sizeof(*feed));
    if (!feed)
        return -ENOMEM;
    feed->analysis = analysis;
    int result =
        temp_state_open(&state, selected, temp_dir, (struct policy){0}, EXECUTE_REAL, false);
    if (result == 0)
        result = temp_state_walk(&state);
    task_begin(&state.engine.task, "Reading", true);
    if (result == 0)
        result = temp_state_each_file(&state, feed_file, feed);
    stats_add(stats, &state.engine.task.stats);
    return temp_state_explain(&state, result);
}
