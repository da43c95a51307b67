#include "lib/base/io.h"
#include "lib/state/catalog.h"
#include "tests/unit/support.h"

int sandbox_enter_catalog(void **state)
{
    TRY(sandbox_enter(state));
    struct sandbox *box = *state;
    TRY(box->lock = io_open(box->dir, "lock", O_RDONLY | O_CREAT));
    return catalog_open(box->dir, box->lock, &box->catalog);
}

int sandbox_leave_catalog(void **state)
{
    struct sandbox *box = *state;
    catalog_close(box->catalog);
    close_fd(&box->lock);
    return sandbox_leave(state);
}

void sandbox_reopen_catalog(struct sandbox *box)
{
    catalog_close(TAKE(box->catalog));
    assert_ok(catalog_open(box->dir, box->lock, &box->catalog));
}
