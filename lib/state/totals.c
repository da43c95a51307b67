#include "lib/state/totals.h"

#include "lib/state/domain.h"
#include "lib/state/query.h"

int totals_load(struct catalog *catalog, struct totals *totals)
{
    QUERY(query, catalog,
          "SELECT method, epoch, bytes_saved, needs_sweep, has_domains, ranked, unranked,"
          " common_set FROM totals",
          NO_VALUES);
    *totals = (struct totals){0};
    const int found = query_next(&query);
    if (found <= 0)
        return found;
    *totals = (struct totals){
        .identity = query_number(&query, 0),
        .epoch = query_number(&query, 1),
        .bytes_saved = (int64_t)query_number(&query, 2),
        .needs_sweep = query_number(&query, 3) != 0,
        .has_domains = query_number(&query, 4) != 0,
        .ranked = query_number(&query, 5),
        .unranked = query_number(&query, 6),
        .common_set_ppm = query_number(&query, 7),
    };
    return 0;
}

int totals_begin_epoch(struct catalog *catalog, uint64_t identity)
{
    return catalog_run(catalog, "UPDATE totals SET epoch = random(), method = ?", VALUES(identity));
}

int totals_add_saving(struct catalog *catalog, int64_t bytes)
{
    return catalog_run(catalog, "UPDATE totals SET bytes_saved = bytes_saved + ?",
                       VALUES((uint64_t)bytes));
}

int totals_set_needs_sweep(struct catalog *catalog, bool needs_sweep)
{
    return catalog_run(catalog, "UPDATE totals SET needs_sweep = ?", VALUES(needs_sweep));
}

int totals_note_domains(struct catalog *catalog)
{
    return catalog_run(catalog, "UPDATE totals SET has_domains = 1 WHERE NOT has_domains",
                       NO_VALUES);
}

int totals_add_unranked(struct catalog *catalog, uint64_t domain, uint64_t blocks)
{
    if (!domain_is_common(domain) || blocks == 0)
        return 0;
    return catalog_run(catalog, "UPDATE totals SET unranked = unranked + ?", VALUES(blocks));
}

int totals_note_ranking(struct catalog *catalog, uint64_t blocks, uint64_t changed,
                        uint64_t common_set_ppm)
{
    return catalog_run(
        catalog, "UPDATE totals SET ranked = ?, unranked = max(unranked - ?, 0), common_set = ?",
        VALUES(blocks, changed, common_set_ppm));
}
