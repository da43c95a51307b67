/* Bounds the time that a client can block the daemon by passing descriptors with SCM_RIGHTS.
 *
 * Before Linux 6.16 (SO_PASSRIGHTS) a socket cannot refuse them. A recvmsg() or close() on it may
 * then drop the last reference to a passed file. Releasing that file can block for as long as the
 * client likes, for example through SO_LINGER, but a signal interrupts the wait. */
#pragma once

/* Between these two calls, setitimer() raises SIGALRM every millisecond. stop_after() uses the same
 * signal and timer, so the two cannot be combined. */
void close_timeout_begin(void);
void close_timeout_end(void);

/* close_fd() under that timer. */
void close_with_timeout(int *fd);
