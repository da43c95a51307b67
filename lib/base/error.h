/* Our own error codes. They lie below -4095, the lowest that a system call can return (MAX_ERRNO),
 * so none is mistaken for an errno. They are neither stored nor sent to another process. */
#pragma once

#include <stdbool.h>

enum {
    /* Needs no further explanation from the layers above. */
    ERROR_LOGGED = -4200,

    /* Stored bytes of ours were read without an error, and are missing or wrong. Only these two
     * may lead to a repair. */
    ERROR_DAMAGED,
    ERROR_CATALOG_DAMAGED,

    ERROR_CATALOG_FAILED, /* SQLite has failed, and nothing shows the catalog to be corrupt */
    ERROR_NO_FILE_ID,     /* every ID is in use: see lib/state/file_ids.h */
    ERROR_TOO_NEW,        /* a format or a protocol of a later version */
    ERROR_TRUNCATED,      /* a file ends before the range that was to be read */
    ERROR_BAD_MESSAGE,    /* a line on the control socket is no JSON object with a version */
    ERROR_NO_DAEMON,      /* none that we trust listens on the control socket */

    ERROR_DIFFERS,   /* FIDEDUPERANGE found that the bytes differ */
    ERROR_DATA_LOST, /* the kernel may have dropped the destination's data; the source has it */
    ERROR_CONTENDED, /* no call was made, as another host keeps taking the destination's lock */
    ERROR_NO_GAIN,   /* a copy of compressed data is no smaller than the extent that it replaces */

    ERROR_IN_USE,             /* see lib/fs/claim.h */
    ERROR_UNTRUSTED_TEMPFILE, /* another user's file has the name: see lib/fs/tempfile.h */
    ERROR_UNTRUSTED_FIFO,     /* see lib/fs/input.h */
    ERROR_UNTRUSTED_LINK,     /* see lib/fs/named.h */
    ERROR_UNREACHABLE,        /* of an image store; the cause has been logged or noted */

    ERROR_CODES_END
};

/* The text for one of these or for a negative errno. Use it in place of strerror(3). */
const char *error_text(int error);

/* Whether the kernel reports a failing disk or a corrupt filesystem. */
bool error_is_disk_fault(int error);
