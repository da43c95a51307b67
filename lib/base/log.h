/* Messages on standard error. Safe from any thread. Each message is one line: control characters
 * and invalid UTF-8 in it are escaped, so a file name can be passed as it is. A message longer than
 * LOG_MESSAGE_MAX loses its middle. */
#pragma once

#include "lib/base/util.h"

/* Collectors split longer lines, journald at 48 KiB, and take the rest for a message of its own. */
#define LOG_MESSAGE_MAX (12 * KIB)

enum log_level {
    LEVEL_ERROR,
    LEVEL_WARNING,
    LEVEL_INFO,  /* hidden by --quiet */
    LEVEL_DEBUG, /* shown by --verbose */
};

/* Names the program and sets the most detailed level that is shown. */
void log_setup(const char *program, enum log_level level);

/* From now on, a line that standard error does not take promptly is dropped and counted, here and
 * in forked processes. Otherwise each line waits for its reader. */
int log_never_block(void);

/* How many lines all those processes have dropped. */
uint64_t log_dropped(void);

/* Logs how many were dropped since the last such report, as the next line would. False if standard
 * error still has no room for that. */
bool log_report_dropped(void);

/* Sends each message, escaped, to `sink` instead of standard error, whatever its level. NULL undoes
 * that. The sink can pass a message on with log_write(). Not while another thread logs. */
typedef void (*log_sink)(enum log_level level, const char *text, void *context);
void log_divert(log_sink sink, void *context);

/* Writes an escaped message to standard error, if its level is shown. */
void log_write(enum log_level level, const char *text);

/* Puts each error into `text` instead of showing it, until log_divert(NULL, NULL). */
#define LOG_TEXT_SIZE 512
void log_capture_errors(char text[LOG_TEXT_SIZE]);

/* Formats, escapes and writes one message. Keeps errno. */
void log_message(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);

#define log_error(...) log_message(LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_message(LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_message(LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_message(LEVEL_DEBUG, __VA_ARGS__)

/* Logs an error and gives `error` back: `return log_failure(-EINVAL, "...")`. */
#define log_failure(error, ...) (log_error(__VA_ARGS__), (error))

/* Replaces the progress line, or removes it if `line` is NULL. It is shown only on a terminal and
 * not with --quiet, is cut to the terminal's width, and is redrawn after each message. */
void log_progress(const char *line);
