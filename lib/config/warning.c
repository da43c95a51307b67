#include "lib/config/warning.h"

/* A condition that a setting causes has LEVEL_INFO, so that a quiet cron job does not report it. */
const struct warning_text warning_texts[WARNING_KINDS] = {
    [WARNING_XFS_DIRECT_WRITES] =
        {"xfs-direct-writes", LEVEL_WARNING,
         "this kernel may lack the fix for CVE-2026-64600: on XFS, direct writes that race on a "
         "reflinked file can change the files that share its blocks. Upgrade to Linux 6.1.178, "
         "6.6.145, 6.12.96, 6.18.39, 7.1.4 or later. If this kernel has the fix, set "
         "suppress-warning = xfs-direct-writes"},
    [WARNING_ATIME] = {"atime", LEVEL_WARNING,
                       "OCFS2 is mounted without noatime, so a reader on another host can deadlock "
                       "with a dedupe request. Mount it with noatime on all hosts; see "
                       "dedupd-cluster(7)"},
    [WARNING_OPEN_FILES] =
        {"open-files", LEVEL_INFO,
         "some files are not shared, because they are open for writing or cannot be leased. For "
         "the disks of running guests, and other files that no program writes through mmap, set "
         "open-files = share; see dedupd-cluster(7)"},
    [WARNING_NO_COW_HINT] =
        {"no-cow-hint", LEVEL_INFO,
         "XFS reserves extra space for writes to shared files whose cowextsize is not one block. "
         "Set cow-hint = auto, and remove any other cowextsize from the files"},
    [WARNING_EXTENT_SIZE_HINT] =
        {"extent-size-hint", LEVEL_WARNING,
         "XFS reserves extra space for writes to shared files whose extsize overrules the "
         "cowextsize hint. Replace them with copies made by 'dedupctl import', and create images "
         "with 'qemu-img create -o extent_size_hint=0'"},
};
