#!/usr/bin/env bats
# Many daemons at work on one volume.
# bats file_tags=waits

load helpers/all
load helpers/hosts

# 8 directories of 24 files of 1.5 MiB. Each file is made of three parts: one that all have, one
# that it has with a file in each other directory, and one of its own.
make_corpus() {
    python3 - "$DATA" <<'END'
import os, random, sys
def part(seed, blocks): return random.Random(seed).randbytes(blocks * 4096)
for directory in range(8):
    os.mkdir(f"{sys.argv[1]}/{directory}")
    for file in range(24):
        parts = [part("all", 32), part(file, 256), part(f"{directory}/{file}", 96)]
        random.Random(directory * 24 + file).shuffle(parts)
        with open(f"{sys.argv[1]}/{directory}/{file}", "wb") as out:
            out.write(b"".join(parts))
END
}

has_read() {
    (($(traced_bytes "${@:2}") >= $1))
}

stores_at_most() {
    assert "$(extents distinct "$DATA") <= $1"
}

# listed_by NAME...: prints the directories that each has listed.
listed_by() {
    local name
    for name; do awk '$1 == "list" { print $3 }' "$WORK/$name.trace" | sort -u; done
}

has_listed() {
    assert_equal "$(listed_by "${@:2}" | sort -u | wc -l)" "$1"
}

# scans_are_divided COUNT NAME...: from now on, each of so many directories is listed by one host,
# and each host has its part. That can be false of a scan that began before the last had joined.
scans_are_divided() {
    local name
    for name in "${@:2}"; do : >"$WORK/$name.trace"; done
    wait_until has_listed "$@" && assert_equal "$(listed_by "${@:2}" | wc -l)" "$1" || return
    for name in "${@:2}"; do assert "$(listed_by "$name" | wc -l) > 5" || return; done
}

# bats test_tags=slow
@test "eight daemons, killed at random, free what one does and read each file about once" {
    local hosts=(h{1..8}) size=$((288 * MIB)) kills=12 seed=${SEED:-1}
    local before alone together stored name turn reads
    make_corpus
    backdate "$DATA"
    before=$(used_bytes)
    configure_host alone
    start_host alone
    await_idle alone
    stop_hosts
    alone=$((before - $(used_bytes))) stored=$(extents distinct "$DATA")
    assert "$alone > 180 * MIB"
    reads=$(traced_bytes alone) # beside the data, first blocks for their signatures
    assert "$reads >= $size && $reads <= $size + $size / 100"
    remove_volume

    make_volume
    make_corpus
    fingerprint >"$WORK/files"
    before=$(used_bytes)
    for name in "${hosts[@]}"; do
        configure_host "$name" 'host-timeout = 8s' 'max-read-rate = 2M'
        start_host "$name"
    done
    echo "seed $seed"
    RANDOM=$seed
    for ((turn = 1; turn <= kills; turn++)); do
        name=${hosts[RANDOM % 8]}
        wait_until has_read $((size * turn / kills)) "${hosts[@]}"
        kill_host "$name"
        start_host "$name"
    done
    wait_until stores_at_most "$stored"
    await_idle "${hosts[@]}"
    stop_hosts

    together=$((before - $(used_bytes))) reads=$(traced_bytes "${hosts[@]}")
    echo "figure: one freed $alone, eight freed $together and read $reads of $size"
    assert "$together >= $alone * 98 / 100"
    assert "$reads <= $size * 5 / 4"
    for name in "${hosts[@]}"; do
        assert "$(traced_bytes "$name") < $size / 2"
        assert_not_in "$name.log" 'damaged|cannot|machine uses'
    done
    assert_files_match "$WORK/files"
    ctl check --json "$DATA"
    assert_status 0
    assert_json '.ok'
}

@test "the periodic scan is divided among the hosts that can work" {
    local name
    mkdir "$DATA"/{1..60}
    noise small 4K | tee "$DATA"/{1..60}/file >/dev/null
    for name in a b c; do
        configure_host "$name" 'scan-interval = 2s'
        start_host "$name"
    done
    await_idle a b c
    configure_host odd 'hash = sha1'
    start_host odd
    wait_until host_says odd '.error // "" | test("set the same on all hosts")'
    wait_until scans_are_divided 60 a b c
}
