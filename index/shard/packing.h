/* Bit-packing changes into a page of a table, and unpacking them. */
#pragma once

#include "index/shard/pages.h"
#include "lib/state/writelog.h"

#define PAGE_ENTRIES_MAX ((size_t)2048)

/* Fills and labels a page with as many of the ordered changes as fit, and returns how many: at
 * least one. `likely` is a guess at that number, such as the last page's. */
size_t page_pack(uint8_t *page, const struct change *changes, size_t count, size_t likely);

/* Returns the number of changes in the reader's page. `changes` has room for PAGE_ENTRIES_MAX. */
int page_unpack(const struct page_reader *page, struct change *changes);
