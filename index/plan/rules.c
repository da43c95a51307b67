#include "index/plan/rules.h"

#include "index/plan/disk_extent.h"
#include "index/plan/pieces.h"
#include "index/plan/route.h"
#include "index/plan/share.h"
#include "index/plan/single_ref.h"

static const struct plan_rules rules[SHARING_MODELS] = {
    [SHARING_BY_BLOCK] =
        {
            .find_pieces = pieces_of_extent,
            .route = route_directly,
            .finish = share_blocks,
        },
    [SHARING_BY_DISK_EXTENT] =
        {
            .sources_first = true,
            .find_pieces = pieces_of_disk_extent,
            .lacks_matches = disk_extent_lacks_matches,
            .route = route_directly,
            .plan_rewrite = disk_extent_plan_rewrite,
            .finish = disk_extent_finish,
        },
    [SHARING_BY_REFCOUNT_TREE] =
        {
            .find_pieces = pieces_of_adjacent_extents,
            .route = route_through_arena,
            .limit_references = single_ref_filter,
            .finish = share_blocks,
        },
};

const struct plan_rules *plan_rules_for(const struct fs *fs)
{
    return &rules[fs_sharing_model(fs)];
}
