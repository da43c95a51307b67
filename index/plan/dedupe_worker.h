/* The dedupe worker: a thread that attempts jobs in the order in which the planner sent them.
 *
 * The order matters, since one job may move blocks that the next uses as its source. So after a job
 * that it could not complete, the worker waits until the planner has finished that job. All these
 * functions are for the planner's thread. */
#pragma once

#include "index/plan/dedupe_job.h"

struct dedupe_worker;

/* `descriptors` is how many the queued jobs may hold. Gives -EAGAIN if no thread can be made. */
int dedupe_worker_start(size_t descriptors, struct dedupe_worker **started);

/* Joins the thread and frees all jobs, finished or not. Accepts NULL. */
void dedupe_worker_free(struct dedupe_worker *worker);

/* Queues the job, and takes ownership of it. */
void dedupe_worker_send(struct dedupe_worker *worker, struct dedupe_job *job);

/* The oldest job in the queue, or NULL. The others follow by `next`. */
const struct dedupe_job *dedupe_worker_oldest(const struct dedupe_worker *worker);

/* Whether the oldest job must be popped before another is sent. */
bool dedupe_worker_is_full(const struct dedupe_worker *worker);

/* The oldest job once it has been attempted, else NULL. With `wait`, NULL only if there is none. */
struct dedupe_job *dedupe_worker_receive(struct dedupe_worker *worker, bool wait);

/* Frees the job that was received, and lets the worker go on if it waits for that. */
void dedupe_worker_pop(struct dedupe_worker *worker);
