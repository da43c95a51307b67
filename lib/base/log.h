/* Messages on standard error. Safe from any thread. Each message is one line: control characters
 * and invalid UTF-8 in it are escaped, so a file name can be passed as it is. */
#pragma once

#include "lib/base/util.h"

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,  /* hidden by --quiet */
    LEVEL_DEBUG, /* shown by --verbose */
};

/* Names the program and sets the most detailed level that is shown. */
void log_setup(const char *program, enum log_level level);

void log_message(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_message(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_message(LEVEL_DEBUG, __VA_ARGS__)

/* Logs an error and gives `error` back: `return log_failure(-EINVAL, "...")`. */
#define log_failure(error, ...) (log_error(__VA_ARGS__), (error))

/* Replaces the progress line, or removes it if `line` is NULL. It is shown only on a terminal and
 * not with --quiet, is cut to the terminal's width, and makes way for messages. */
void log_progress(const char *line);
