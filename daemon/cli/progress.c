#include "daemon/cli/progress.h"

#include <stdio.h>
#include <string.h>

#include "lib/base/clock.h"
#include "lib/base/log.h"
#include "lib/base/text.h"

#define REDRAW_MS 200
#define RATE_AFTER_MS 1000 /* a rate over a shorter time is too noisy */
#define AMOUNT_MAX (UINT64_C(1) << 62)

#define APPEND(line, ...)                                                                      \
    snprintf((line)->text + strlen((line)->text), sizeof((line)->text) - strlen((line)->text), \
             __VA_ARGS__)

static void compose(struct progress_line *line, uint64_t now_ms, uint64_t done, uint64_t total,
                    bool in_bytes)
{
    snprintf(line->text, sizeof(line->text), "%s: %s", line->phase,
             format_amount(done, in_bytes).text);
    if (total > 0) {
        /* Totals are estimates, and files grow. */
        total = MAX(total, done);
        APPEND(line, " of %s (%d%%)", format_amount(total, in_bytes).text,
               (int)((double)done * 100 / (double)total));
    }
    const uint64_t elapsed_ms = now_ms - line->phase_start_ms;
    if (elapsed_ms < RATE_AFTER_MS || done <= line->phase_start_done)
        return;
    const double rate = (double)(done - line->phase_start_done) * 1000 / (double)elapsed_ms;
    APPEND(line, ", %s/s", format_amount((uint64_t)MIN(rate, (double)AMOUNT_MAX), in_bytes).text);
    if (total > done)
        APPEND(line, ", %s left", format_duration((double)(total - done) / rate).text);
}

void progress_show_at(struct progress_line *line, uint64_t now_ms, const char *phase, uint64_t done,
                      uint64_t total, bool in_bytes)
{
    if (strncmp(line->phase, phase, sizeof(line->phase) - 1) != 0 ||
        done < line->phase_start_done) {
        snprintf(line->phase, sizeof(line->phase), "%s", phase);
        line->phase_start_ms = now_ms;
        line->phase_start_done = done;
    }
    if (now_ms < line->next_draw_ms)
        return;
    line->next_draw_ms = now_ms + REDRAW_MS;
    compose(line, now_ms, done, total, in_bytes);
    log_progress(line->text);
}

void progress_show(struct progress_line *line, const char *phase, uint64_t done, uint64_t total,
                   bool in_bytes)
{
    progress_show_at(line, clock_ms(CLOCK_MONOTONIC_COARSE), phase, done, total, in_bytes);
}

void progress_end(struct progress_line *line)
{
    *line = (struct progress_line){0};
    log_progress(NULL);
}
