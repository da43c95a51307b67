/* An open state directory: whether it can be trusted, and what marks it as dedupd's.
 * volume_paths.h finds and creates it. */
#pragma once

/* Sets `*refusal` to NULL if the directory may be used, or else to the reason, a static string. */
int state_directory_check(int state, const char **refusal);

/* Sets mode 0700, and creates `locks/volume` and `CACHEDIR.TAG` if they are missing. */
int state_directory_init(int state);

/* Removes its files, and its subdirectories with their files. */
int state_directory_clear(int state);
