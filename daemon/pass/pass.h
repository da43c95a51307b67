/* One pass over one volume. */
#pragma once

#include "daemon/pass/gauge.h"
#include "daemon/pass/recover.h"

enum pass_kind {
    PASS_RUN,    /* all phases */
    PASS_GC,     /* reads and shares nothing, and sweeps the whole arena */
    PASS_REPAIR, /* verifies the state and repairs it */
    PASS_CHECK,  /* only verifies it */
};

struct pass_request {
    enum pass_kind kind;
    const struct settings *settings;
    const struct scope *scope;
    void (*on_progress)(const struct progress *progress, void *context);
    void *progress_context;
};

struct pass_result {
    struct tally tally;
    struct gauge_reading space;
    struct diagnosis diagnosis;
    bool complete; /* otherwise it was stopped, and the next pass goes on from there */
};

/* Takes over the site, and makes its state directory if need be. Logs any error. */
int pass_run(struct site *site, const struct pass_request *request, struct pass_result *result);

/* Logs that we cannot do what `failed` says, with cause and remedy, and gives the error back. */
int pass_explain(const struct site *site, const char *failed, int error);
