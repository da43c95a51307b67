/* What sharing has learnt about blocks. Marks are gathered in a sorter and applied in one sweep,
 * so that each slice of a block list is written once. */
#pragma once

#include "lib/sort/sorter.h"
#include "lib/task/task.h"

struct plan_ctx;

enum mark {
    MARK_MATCHED,    /* writing the block anew will be news, even with the same bytes */
    MARK_DEFERRED,   /* a later pass tries again */
    MARK_HELD,       /* the same, once snapshots or other references may have gone */
    MARK_HANDED_OFF, /* the same, by the host that owns the file, which is asked to */
    MARK_PREFERRED,  /* this copy stays, and the others move to it */
};

/* Marks the blocks that hold a range of bytes. */
int marks_add(struct sorter *marks, const struct volume *volume, enum mark mark, uint64_t file,
              uint64_t offset, uint64_t length);

/* After a stop, it leaves out MARK_MATCHED, which is most of the work, and which the next pass
 * makes again. It then gives -ECANCELED. */
int marks_apply(struct plan_ctx *ctx, struct sorter *marks);

/* Applies only MARK_PREFERRED, which changes no block list, and adds their number to `*count`. */
int marks_apply_preferences(struct volume *volume, struct sorter *marks, uint64_t *count);
