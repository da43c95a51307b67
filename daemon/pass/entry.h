/* Opening a volume's state for a pass, and closing it. pass_mode.h has the locks. */
#pragma once

#include "daemon/pass/phases.h"
#include "daemon/pass/shortage.h"

/* Takes the locks and opens the state, and migrates or repairs it if need be. A check only
 * diagnoses it. */
int entry_open(struct pass *pass);

/* For `open` of a mode, with the volume's lock held with LOCK_EX. `check`, which may be NULL, can
 * refuse before the identity or the catalog is changed. */
int entry_open_exclusive(struct pass *pass, bool verify, int (*check)(struct pass *pass));

/* After a phase has met damage. `attempt` counts from 0. */
int entry_repair(struct pass *pass, int damage, int attempt);

/* Commits, records the pass, and writes the clean marker. */
int entry_close(struct pass *pass);
