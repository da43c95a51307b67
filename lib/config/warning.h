/* Conditions that last until the administrator acts. Passes log them, and status shows them. */
#pragma once

#include "lib/base/log.h"

/* These values are stored in the volume's state, and sent over the control socket. */
enum warning {
    WARNING_XFS_DIRECT_WRITES,
    WARNING_ATIME,
    WARNING_OPEN_FILES,
    WARNING_NO_COW_HINT,
    WARNING_EXTENT_SIZE_HINT,
    WARNING_KINDS,
};

struct warning_text {
    const char *name; /* for suppress-warning and JSON */
    enum log_level level;
    const char *message;
};

extern const struct warning_text warning_texts[WARNING_KINDS];

static inline uint64_t warning_bit(enum warning warning)
{
    return UINT64_C(1) << warning;
}
