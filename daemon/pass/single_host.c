/* A pass that has the volume to itself. */
#include "daemon/pass/entry.h"

#include <sys/file.h>

static int open_state(struct pass *pass)
{
    TRY(volume_lock(pass->engine.env.volume, LOCK_EX));
    if (pass->options->kind == PASS_CHECK)
        return recover_diagnose(&pass->engine, &pass->result->diagnosis);
    if (pass->options->kind == PASS_REPAIR)
        TRY(recover_forget_verification(pass->engine.env.volume));
    TRY(entry_open_exclusive(pass, pass->options->kind == PASS_REPAIR, NULL));
    pass->is_open = true;
    return 0;
}

static int repair(struct pass *pass, int damage, int attempt)
{
    if (attempt > 0)
        return recover_from_repeated(&pass->engine, damage, &pass->result->diagnosis);
    return recover_from(&pass->engine, damage, &pass->result->diagnosis);
}

/* The disk may have been moved from another machine, or the machine ID may have changed. */
static int adopt_all(struct pass *pass)
{
    const struct volume *volume = pass->engine.env.volume;
    return logs_reassign_all(volume->catalog, volume->host.id);
}

const struct pass_mode single_host_pass = {
    .hosts = &single_host_mode,
    .owns_state = true,
    .open = open_state,
    .repair = repair,
    .adopt = adopt_all,
};
