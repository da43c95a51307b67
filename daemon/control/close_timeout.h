/* Keeps the descriptors that a client has passed from holding us up. Before Linux 6.16 a socket
 * cannot refuse them, so whatever reads or closes it may be the last to close them. That can wait
 * for as long as the client likes, as with SO_LINGER, but a signal ends such a wait. */
#pragma once

/* Until the end, signals keep interrupting this thread. They use SIGALRM and its timer, so they
 * cannot be combined with stop_after(). */
void close_timeout_begin(void);
void close_timeout_end(void);

/* close_fd(), between the two. */
void close_with_timeout(int *fd);
