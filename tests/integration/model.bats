#!/usr/bin/env bats
# Random changes, passes and kills, against a model. SEEDS chooses other histories.
# bats file_tags=long

load helpers/all

setup() {
    make_scratch
}

@test "an aged volume equals its model, and is within 5% of a fresh pass over the same files" {
    for seed in ${SEEDS:-1 2}; do
        echo "seed $seed"
        make_volume
        "$TOOLS/churn" "$DATA" "$seed" 200 "$DEDUPCTL" "$FIXTURES/preload_intervene.so"
        aged_used=$(used_bytes)
        aged=$DATA

        make_volume
        cp -r --reflink=never --sparse=never "$aged/." "$DATA"
        pass
        assert "FREED > 16 * MIB"
        assert "$aged_used <= $(used_bytes) + FREED / 20"
    done
}
