/* The courier: a thread that attempts errands in the order in which they were sent.
 *
 * The order matters, since one errand may move blocks that the next one uses as its source. So
 * after an errand that it could not complete, the courier waits until that one has been finished.
 */
#pragma once

#include "index/plan/dedupe_job.h"

struct dedupe_worker;

/* `descriptors` is how many the errands that are under way may hold. */
int dedupe_worker_start(size_t descriptors, struct dedupe_worker **started);

/* Ends the thread and frees all errands, finished or not. */
void dedupe_worker_free(struct dedupe_worker *worker);

/* Takes over the errand. */
void dedupe_worker_send(struct dedupe_worker *worker, struct dedupe_job *job);

/* The oldest errand that was sent and not dismissed, or NULL. Those after it follow by `next`. */
const struct dedupe_job *dedupe_worker_oldest(const struct dedupe_worker *worker);

/* Whether the oldest must be dismissed before another is sent. */
bool dedupe_worker_is_full(const struct dedupe_worker *worker);

/* The oldest errand once it has been attempted, else NULL. With `wait`, NULL only if there is none.
 */
struct dedupe_job *dedupe_worker_receive(struct dedupe_worker *worker, bool wait);

/* Frees the errand that was received, and lets the courier go on. */
void dedupe_worker_dismiss(struct dedupe_worker *worker);
