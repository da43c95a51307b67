#include "daemon/status/state_reader.h"

#include "lib/base/clock.h"
#include "lib/base/io.h"
#include "lib/fs/tree.h"
#include "lib/state/clean_marker.h"
#include "lib/state/rescue.h"
#include "lib/state/state_move.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>

#define ARENA_TIME_MS 1000
#define READ_TIMEOUT_MS 3000

/* The next pass repairs a missing or damaged state file, so status shows what it can read. */
static int ignore_damage(struct service_status *status, int error)
{
    if (error == ERROR_DAMAGED)
        SET_TEXT(status->error,
                 "the state is damaged, so some figures are missing; the next pass repairs it");
    return error == -ENOENT || error == ERROR_DAMAGED ? 0 : error;
}

static int read_members(const struct volume_paths *paths, struct volume_overview *volume)
{

    AUTO_CLOSE int directory = io_open_directory(paths->state, MEMBERS_DIRECTORY, false);
    if (directory == -ENOENT)
        return 0;
    TRY(directory);
    const int result = members_load(directory, volume->host, 0, &volume->members);
    if (result < 0)
        members_free(&volume->members);
    return result;
}

/* A snapshot that has been deleted since the last pass has no path. */
static int name_awaited(const struct volume_paths *paths, struct volume_overview *volume)
{
    const struct held_bytes *awaited = volume->status.summary.awaited.snapshots;
    struct inode_id top;
    for (size_t i = 0; i < AWAITED_MAX && awaited[i].snapshot && paths->fs.can_search_tree; i++) {
        CLEANUP(inode_path_free) struct inode_path path = {0};
        TRY(btrfs_inode_identify(paths->top, &top));
        TRY(btrfs_subvolume_path(paths->top, top, awaited[i].snapshot, NULL, &path));
        AUTO_FREE char *name = path.is_outside ? NULL : volume_paths_name(paths, path.text);
        SET_TEXT(volume->awaited_paths[i], name ? name : path.text);
    }
    return 0;
}

static int read_state(const struct volume_paths *paths, struct volume_overview *volume)
{
    struct service_status *status = &volume->status;
    struct fs_space space;
    TRY(fs_space(paths->top, false, &space));
    status->bytes_available = space.available;
    volume->arena.complete = true;
    if (paths->state < 0)
        return 0;
    TRY(ignore_damage(status, identity_load(paths->state, &volume->identity)));
    volume->is_migration_due =
        identity_is_outdated(paths->state) > 0 || clean_marker_is_migrating(paths->state);
    TRY(ignore_damage(status, summary_load(paths->state, &status->summary)));
    TRY(name_awaited(paths, volume));
    TRY(state_size(paths->state, &status->state_bytes));
    status->warnings = warnings_load(paths->state, volume->host);
    TRY(read_members(paths, volume));
    TRY(arena_measure(paths, ARENA_TIME_MS, &volume->arena));
    volume->has_state = true;
    return 0;
}

static int read_volume(const struct volume_query *query, struct volume_overview *volume)
{
    CLEANUP(volume_paths_free) struct volume_paths paths = VOLUME_PATHS_INIT;
    AUTO_FREE char *relative_path = NULL;
    const struct volume_request request = {query->state, VOLUME_READ, query->is_clustered, NULL,
                                           query->named_states};
    TRY(volume_paths_locate(query->path, &request, &paths, &relative_path));
    TRY(state_move_choose(&paths));
    volume->status.device = volume_paths_device(&paths);
    SET_TEXT(volume->status.top_path, paths.top_path);
    SET_TEXT(volume->status.state_path, paths.state_path);
    SET_TEXT(volume->status.filesystem, fs_name(&paths.fs));
    const int result = read_state(&paths, volume);
    if (result == 0 && paths.state >= 0)
        rescue_check(&paths, paths.state); /* its message becomes the volume's error */
    return result < 0 ? pass_explain(&paths, "read the state", result) : 0;
}

static int send_bytes(int pipe, const void *bytes, size_t size)
{
    return size == 0 || write(pipe, bytes, size) == (ssize_t)size ? 0 : -EPIPE;
}

static int send_reading(int pipe, struct volume_query query)
{
    struct volume_reading reading = {.volume.host = query.host};
    log_capture_errors(reading.volume.status.error);
    reading.result = query.path ? read_volume(&query, &reading.volume) : 0;
    log_divert(NULL, NULL);
    CLEANUP(members_free) struct members members = reading.volume.members;
    TRY(send_bytes(pipe, &reading, sizeof(reading)));
    return send_bytes(pipe, members.items, members.count * sizeof(*members.items));
}

static _Noreturn void child_main(const struct state_reader *reader, int pipe)
{
    /* A child in uninterruptible sleep outlives us. It must not hold our standard output and error
     * open, or a shell pipeline would never end. */
    close(STDOUT_FILENO);
    close(STDERR_FILENO);
    open("/dev/null", O_WRONLY);
    open("/dev/null", O_WRONLY);
    for (size_t i = reader->next; i < reader->count; i++)
        if (send_reading(pipe, reader->query(reader->context, i)) < 0)
            _exit(1);
    _exit(0);
}

static int start_child(struct state_reader *reader)
{
    int ends[2];
    TRY(checked(pipe2(ends, O_CLOEXEC)));
    AUTO_CLOSE int read_end = ends[0];
    AUTO_CLOSE int write_end = ends[1];
    const pid_t child = checked(fork());
    TRY(child);
    if (child == 0) {
        close_fd(&read_end);
        child_main(reader, write_end);
    }
    reader->child = child;
    reader->pipe = take_fd(&read_end);
    return 0;
}

static int receive_bytes(int pipe, void *bytes, size_t size, uint64_t deadline)
{
    size_t done = 0;
    for (uint64_t now; done < size && (now = monotonic_ms()) < deadline;) {
        if (poll(&(struct pollfd){pipe, POLLIN, 0}, 1, (int)(deadline - now)) <= 0)
            continue;
        const ssize_t count = read(pipe, (char *)bytes + done, size - done);
        if (count <= 0)
            break;
        done += (size_t)count;
    }
    return done == size ? 0 : -ETIMEDOUT;
}

static int receive_reading(int pipe, struct volume_reading *reading)
{
    const uint64_t deadline = monotonic_ms() + READ_TIMEOUT_MS;
    TRY(receive_bytes(pipe, reading, sizeof(*reading), deadline));
    const size_t count = reading->volume.members.count;
    AUTO_FREE struct member *items = count ? calloc(count, sizeof(*items)) : NULL;
    if (count && !items)
        return -ENOMEM;
    TRY(receive_bytes(pipe, items, count * sizeof(*items), deadline));
    reading->volume.members = (struct members){TAKE(items), count, count};
    return 0;
}

int state_reader_next(struct state_reader *reader, struct volume_reading *reading)
{
    if (!reader->child)
        TRY(start_child(reader));
    const int result = receive_reading(reader->pipe, reading);
    if (result < 0) {
        const char *path = reader->query(reader->context, reader->next).path;
        state_reader_close(reader);
        *reading = (struct volume_reading){.result = result};
        (void)snprintf(reading->volume.status.error, LOG_TEXT_SIZE,
                       "%s: the filesystem does not answer", path ? path : "");
    }
    reader->next++;
    return result == -ETIMEDOUT ? 0 : result;
}

void state_reader_close(struct state_reader *reader)
{
    const bool is_done = reader->next == reader->count;
    if (!reader->child)
        return;
    if (!is_done)
        kill(reader->child, SIGKILL);
    waitpid(reader->child, NULL, is_done ? 0 : WNOHANG);
    close_fd(&reader->pipe);
    reader->child = 0;
}
