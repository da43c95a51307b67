#include "lib/base/error.h"

#include <errno.h>
#include <string.h>

#define TEXT_OF(code) [(code)-ERROR_LOGGED]

static const char *const texts[ERROR_CODES_END - ERROR_LOGGED] = {
    TEXT_OF(ERROR_LOGGED) = "see the earlier message",
    TEXT_OF(ERROR_DAMAGED) = "one of dedupd's own files is corrupt",
    TEXT_OF(ERROR_CATALOG_DAMAGED) = "the catalog is corrupt",
    TEXT_OF(ERROR_CATALOG_FAILED) = "SQLite has failed; the state is kept, so try again",
    TEXT_OF(ERROR_NO_FILE_ID) =
        "the catalog is full, at 2^30 files and directories; delete or exclude some",
    TEXT_OF(ERROR_TOO_NEW) = "it comes from a newer version of dedupd",
    TEXT_OF(ERROR_TRUNCATED) = "the file is shorter than expected",
    TEXT_OF(ERROR_BAD_MESSAGE) = "the message is malformed",
    TEXT_OF(ERROR_NO_DAEMON) = "the daemon is not running",
    TEXT_OF(ERROR_DIFFERS) = "the data has changed meanwhile",
    TEXT_OF(ERROR_DATA_LOST) = "the kernel may have dropped data",
    TEXT_OF(ERROR_CONTENDED) = "another host keeps locking the file",
    TEXT_OF(ERROR_NO_GAIN) = "the copy would take as much space as it frees",
    TEXT_OF(ERROR_IN_USE) = "the file is in use",
    TEXT_OF(ERROR_UNTRUSTED_TEMPFILE) = "another user's file has the name of the temporary file",
    TEXT_OF(ERROR_UNTRUSTED_FIFO) = "it is another user's FIFO",
    TEXT_OF(ERROR_UNTRUSTED_LINK) =
        "it leads through another user's symbolic link, which root does not follow",
    TEXT_OF(ERROR_UNREACHABLE) = "the image store cannot be reached",
};

const char *error_text(int error)
{
    return error >= ERROR_LOGGED && error < ERROR_CODES_END ? texts[error - ERROR_LOGGED]
                                                            : strerror(-error);
}

/* Filesystems return EUCLEAN as EFSCORRUPTED, and EBADMSG as EFSBADCRC. */
bool error_is_disk_fault(int error)
{
    return error == -EIO || error == -EUCLEAN || error == -EBADMSG;
}
