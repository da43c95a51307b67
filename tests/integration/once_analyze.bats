#!/usr/bin/env bats
# dedupctl analyze.

load helpers/all

analyze() {
    ctl analyze --json "$@"
    assert_status 0
}

# assert_matches_reference FILE...: the last analysis, of these files in this order.
assert_matches_reference() {
    diff <(jq -S 'del(.shifts) | walk(if type == "number" then . + 0 else . end)' "$WORK/stdout") \
        <("$TOOLS/reference-analysis" "$@" | jq -S 'walk(if type == "number" then . + 0 else . end)')
}

# An image whose only partition starts at that sector.
partitioned() {
    zeros 450 && printf '\x83\0\0\0%b\0\0\0' "\\x$(printf %02x "$1")" && zeros 52 && printf '\x55\xaa'
    zeros $(($1 * 512 - 512)) && noise guest 4M
}

@test "every figure equals an independent calculation" {
    mkdir "$DATA/d"
    equal_files copy $((1100 * KIB + 5)) "$DATA/a" "$DATA/d/2"
    { noise copy 256K && noise own 100K && noise copy 64K && zeros 1M && seq 30000; } >"$DATA/b"
    { echo header && noise copy 300K; } >"$DATA/c"
    { noise twice 32K && noise twice 32K && repeated_block 400K; } >"$DATA/d/1"
    truncate -s $((3 * MIB + 100)) "$DATA/e"
    noise copy 16K | write_at "$DATA/e" $((MIB - 8 * KIB))
    seq 9000 | head -c 20K | write_at "$DATA/e" $((2 * MIB + 64 * KIB))
    zeros 100 >"$DATA/f"
    ln "$DATA/f" "$VOLUME/link"
    remount
    analyze "$DATA"
    assert_json 'all(.composition[], .methods[]; .bytes > 0)'
    assert_matches_reference "$DATA"/{a,b,c,d/1,d/2,e,f}
    analyze "$DATA/e" "$DATA/d" "$DATA/c"
    assert_matches_reference "$DATA"/{e,d/1,d/2,c}
    assert_absent "$STATE"
}

@test "in little memory the 4 KiB figures stay exact, and the others are within their error" {
    equal_files common 48M "$DATA"/{a,b}
    noise own 160M >"$DATA/c"
    ln "$DATA/c" "$DATA/link"
    analyze --memory 24M "$DATA"
    oracle=$("$BATS_TEST_DIRNAME/../bench/oracle" "$DATA" | jq .reclaimable_bytes)
    assert_json ".bytes_reclaimable == $oracle"
    assert_json ".bytes_read == 256 * $MIB and .bytes_distinct == 208 * $MIB"
    assert_json '.fixed_blocks[0].error_bytes > 0 and .fixed_blocks[3].error_bytes == 0'
    assert_json "all(.fixed_blocks[], .rabin_chunks[]; (.bytes_stored - 208 * $MIB | fabs) <= 3 * .error_bytes)"
}

@test "growth has at most 100 points, and ends with the last file" {
    distinct_files many 250 4096 "$DATA"
    analyze "$DATA"
    assert_json ".growth | length == 84 and .[0].number == 3 and .[-1].bytes_stored == 250 * 4096"
}

@test "a partition at sector 63 is named, with the remedy, and aligned images give no warning" {
    partitioned 64 >"$DATA/aligned"
    partitioned 128 >"$DATA/aligned-too"
    TMPDIR=$WORK analyze "$DATA" # or it tells, on some machines, that /var/tmp is memory
    assert_json '.shifts == []'
    assert_empty stderr
    partitioned 63 >"$DATA/old"
    analyze "$DATA"
    assert_json '.shifts | length == 1 and .[0].shift == 3584 and (.[0].second | endswith("/old"))'
    assert_between '.shifts[0].bytes' "4 * MIB - 128 * KIB" "4 * MIB"
    assert_in stderr 'old has a partition at sector 63.*multiples of 1 MiB'
}

@test "names stay text in the table and on the page, which needs nothing else" {
    equal_files content 64K "$DATA/<img src=x onerror=\"alert(1)\">&" "$DATA/"$'line\nbreak\e[31m\xff'
    ctl analyze "$DATA"
    assert_in stdout 'Repeated between files +128.0 KiB +100.0%'
    assert_not_in stdout $'\e|^break'
    ctl analyze --html "$DATA"
    assert_status 0
    iconv -f UTF-8 -t UTF-16 "$WORK/stdout" >/dev/null
    assert_in stdout '&#60;img src=x onerror=&#34;alert\(1\)&#34;&#62;&#38;'
    assert_not_in stdout $'<img|<script|<link|href|url\\(|\e'
    assert_equal "$(grep -c '^<svg' "$WORK/stdout")" 2
    ctl analyze --html --json "$DATA"
    assert_status 2
}

@test "an empty directory, and another filesystem beside it, can be analyzed" {
    analyze "$DATA"
    assert_json '.bytes_scanned == 0 and .growth == []'
    ctl analyze --html "$DATA"
    assert_not_in stdout 'nan|inf'
    first=$DATA
    FS=ext4 make_volume 64M
    equal_files content 1M "$first/a" "$DATA/b"
    analyze "$first" "$DATA"
    assert_json ".bytes_reclaimable == $MIB"
}
