/* A pass's way into a volume's state, and out again.
 *
 * A host's passes exclude each other by its lock. The volume's lock is held alone by a pass on a
 * volume of one host, and by one that repairs; hosts that share a volume hold it together. */
#pragma once

#include "daemon/pass/phases.h"

/* Takes the locks and opens the state, repairing it if need be. A check only diagnoses it. */
int entry_open(struct pass *pass);

/* After a phase has met damage. `attempt` counts from 0. */
int entry_repair(struct pass *pass, int damage, int attempt);

/* Commits, records the pass, and seals the state. */
int entry_close(struct pass *pass);
