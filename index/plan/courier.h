/* The courier: a thread that attempts errands in the order in which they were sent.
 *
 * The order matters, since one errand may move blocks that the next one uses as its source. So
 * after an errand that it could not complete, the courier waits until that one has been finished.
 */
#pragma once

#include "index/plan/errand.h"

struct courier;

/* `descriptors` is how many the errands that are under way may hold. */
int courier_start(size_t descriptors, struct courier **started);

/* Ends the thread and frees all errands, finished or not. */
void courier_free(struct courier *courier);

/* Takes over the errand. */
void courier_send(struct courier *courier, struct errand *errand);

/* The oldest errand that was sent and not dismissed, or NULL. Those after it follow by `next`. */
const struct errand *courier_oldest(const struct courier *courier);

/* Whether the oldest must be dismissed before another is sent. */
bool courier_is_full(const struct courier *courier);

/* The oldest errand once it has been attempted, else NULL. With `wait`, NULL only if there is none.
 */
struct errand *courier_receive(struct courier *courier, bool wait);

/* Frees the errand that was received, and lets the courier go on. */
void courier_dismiss(struct courier *courier);
