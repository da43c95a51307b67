#include "lib/base/log.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <syslog.h>

#include "lib/base/log_stream.h"
#include "lib/base/text.h"

#define SHORT_LINE_SIZE 512
#define DEFAULT_COLUMNS 80
#define ERASE_LINE "\r\033[K"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static const char *program_name = "dedupd";
static atomic_int shown_level = LEVEL_INFO;
static char progress[SHORT_LINE_SIZE]; /* what is on the screen */
static bool is_journal;                /* standard error goes there */
static log_sink diversion;
static void *diversion_context;

/* In a MAP_SHARED mapping, so that forked processes count too. NULL before log_never_block(). */
static struct drops {
    _Atomic uint64_t total, unreported;
    atomic_bool is_line_open; /* the last one was cut short of its newline */
} * drops;

static bool goes_to_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat info;
    char *rest = NULL;
    return stream && fstat(STDERR_FILENO, &info) == 0 &&
           strtoull(stream, &rest, 10) == info.st_dev && *rest == ':' &&
           strtoull(rest + 1, NULL, 10) == info.st_ino;
}

void log_setup(const char *program, enum log_level level)
{
    pthread_mutex_lock(&lock);
    program_name = program;
    shown_level = (int)level;
    is_journal = goes_to_journal();
    pthread_mutex_unlock(&lock);
}

void log_divert(log_sink sink, void *context)
{
    diversion = sink;
    diversion_context = context;
}

int log_never_block(void)
{
    TRY(log_stream_allow_timeouts());
    struct drops *mapping =
        mmap(NULL, sizeof(*mapping), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED)
        return last_error();
    drops = mapping;
    return 0;
}

/* With the lock held. False if the line was not written to its end. */
static bool put_line(enum log_level level, const char *text)
{
    static const int priorities[] = {LOG_ERR, LOG_WARNING, LOG_INFO, LOG_DEBUG};
    char head[SHORT_LINE_SIZE];
    if (is_journal)
        snprintf(head, sizeof(head), "<%d>", priorities[level]);
    else
        snprintf(head, sizeof(head), "%s%s: %s", progress[0] ? ERASE_LINE : "", program_name,
                 level == LEVEL_WARNING ? "warning: " : "");
    struct iovec parts[] = {{"\n", drops && drops->is_line_open},
                            {head, strlen(head)},
                            {(char *)text, strlen(text)},
                            {"\n", 1},
                            {progress, strlen(progress)}};
    if (!drops)
        return log_stream_write(parts, ARRAY_SIZE(parts)) == STREAM_WHOLE;
    const enum stream_outcome outcome = log_stream_write_or_time_out(parts, ARRAY_SIZE(parts));
    if (outcome != STREAM_NOTHING)
        drops->is_line_open = outcome == STREAM_PART;
    return outcome == STREAM_WHOLE;
}

/* With the lock held. After a dropped line, none is tried until there is room, so a reader that has
 * stopped costs one timeout and not one for each line. */
static bool report_dropped(void)
{
    if (!drops || drops->unreported == 0)
        return true;
    if (!log_stream_is_ready())
        return false;
    const uint64_t count = atomic_exchange(&drops->unreported, 0);
    char text[SHORT_LINE_SIZE];
    snprintf(text, sizeof(text), "dropped %" PRIu64 " log line%s that standard error did not take",
             count, count == 1 ? "" : "s");
    if (count == 0 || put_line(LEVEL_WARNING, text))
        return true;
    drops->unreported += count;
    return false;
}

bool log_report_dropped(void)
{
    pthread_mutex_lock(&lock);
    const bool is_reported = report_dropped();
    pthread_mutex_unlock(&lock);
    return is_reported;
}

uint64_t log_dropped(void)
{
    return drops ? drops->total : 0;
}

void log_write(enum log_level level, const char *text)
{
    if ((int)level > shown_level)
        return;
    pthread_mutex_lock(&lock);
    const bool is_written = report_dropped() && put_line(level, text);
    if (!is_written && drops) {
        drops->total++;
        drops->unreported++;
    }
    pthread_mutex_unlock(&lock);
}

static void capture(enum log_level level, const char *text, void *buffer)
{
    if (level == LEVEL_ERROR)
        text_escape_into(buffer, LOG_TEXT_SIZE, text);
    else
        log_write(level, text);
}

void log_capture_errors(char text[LOG_TEXT_SIZE])
{
    log_divert(capture, text);
}

static void write_line(enum log_level level, const char *text)
{
    if (diversion)
        diversion(level, text, diversion_context);
    else
        log_write(level, text);
}

/* Allocates nothing, so that ENOMEM can be reported. */
PRINTF_LIKE(2, 0)
static void write_truncated(enum log_level level, const char *format, va_list arguments)
{
    char raw[SHORT_LINE_SIZE];
    char escaped[SHORT_LINE_SIZE] = "";
    if (vsnprintf(raw, sizeof(raw), format, arguments) >= 0)
        text_escape_into(escaped, sizeof(escaped), raw);
    write_line(level, escaped);
}

PRINTF_LIKE(2, 0)
static bool write_allocated(enum log_level level, const char *format, va_list arguments)
{
    char *raw = NULL;
    if (vasprintf(&raw, format, arguments) < 0)
        return false;
    AUTO_FREE char *escaped = text_escape(raw);
    free(raw);
    if (!escaped)
        return false;
    text_abridge(escaped, LOG_MESSAGE_MAX);
    write_line(level, escaped);
    return true;
}

void log_message(enum log_level level, const char *format, ...)
{
    if ((int)level > shown_level && !diversion)
        return;
    const int saved_errno = errno;
    va_list arguments;
    va_start(arguments, format);
    const bool written = write_allocated(level, format, arguments);
    va_end(arguments);
    errno = saved_errno;
    if (written)
        return;

    va_start(arguments, format);
    write_truncated(level, format, arguments);
    va_end(arguments);
    errno = saved_errno;
}

/* The width of the terminal, or 0 if no progress is to be shown. */
static size_t progress_columns(void)
{
    const char *terminal = getenv("TERM");
    struct winsize size;
    if (shown_level < LEVEL_INFO || (terminal && strcmp(terminal, "dumb") == 0) ||
        ioctl(STDERR_FILENO, TIOCGWINSZ, &size) < 0)
        return 0;
    return size.ws_col > 0 ? size.ws_col : DEFAULT_COLUMNS;
}

/* Leaves the last column free: a line that wraps cannot be erased. */
static void cut_to_width(char *line, size_t columns)
{
    const char *end = line;
    for (size_t used = 1; *end && used < columns; used++)
        text_next(&end);
    line[end - line] = '\0';
}

void log_progress(const char *line)
{
    const int saved_errno = errno;
    const size_t columns = line ? progress_columns() : 0;
    pthread_mutex_lock(&lock);
    if (columns > 0) {
        text_escape_into(progress, sizeof(progress), line);
        cut_to_width(progress, columns);
        fprintf(stderr, ERASE_LINE "%s", progress);
    } else if (progress[0]) {
        progress[0] = '\0';
        fputs(ERASE_LINE, stderr);
    }
    pthread_mutex_unlock(&lock);
    errno = saved_errno;
}
