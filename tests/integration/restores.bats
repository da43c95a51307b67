#!/usr/bin/env bats
# Files that were shared are replaced by fresh copies, as a restore from a backup does.

load helpers/all
load helpers/estimate

# restore FILE...: replaces each by a new file with the same bytes in new blocks.
restore() {
    local file
    for file; do
        cp --reflink=never "$file" "$VOLUME/new" && mv "$VOLUME/new" "$file"
    done
}

@test "one copy remains after every copy is replaced, as the estimate says" {
    equal_files content 8M "$DATA"/{a,b,c,d}
    pass
    restore "$DATA"/*
    predict "31 * MIB"
    assert_stored "8 * MIB" "$DATA"
    assert_freed "32 * MIB"
    pass
    assert_json '.bytes_hashed == 0 and .dedupe_calls == 0'
}

@test "restored files are shared with each other and with a file that stayed" {
    noise stays 4M >"$DATA/0-stays"
    for name in a b c; do
        { noise content 9M && noise stays 4M && noise "$name" 1M; } >"$DATA/$name"
    done
    pass
    restore "$DATA"/{a,b,c}
    pass
    assert_stored "16 * MIB" "$DATA"
}

@test "an older version is restored, of which only a part was shared" {
    equal_files content 8M "$DATA"/{a,b}
    pass
    rm "$DATA"/{a,b}
    for name in a b c; do
        { noise content 4M && noise older 4M; } >"$DATA/$name"
    done
    pass
    assert_stored "8 * MIB" "$DATA"
    assert_freed "24 * MIB"
}

@test "one copy remains after every copy is overwritten with its own bytes" {
    equal_files content 8M "$DATA"/{a,b,c}
    pass
    for name in a b c; do
        { noise content 7M && noise newer 1M; } | write_at "$DATA/$name" 0
    done
    pass
    assert_stored "8 * MIB" "$DATA"
}

@test "nothing is kept for a served directory that a restored one has replaced" {
    empty=$(used_bytes)
    mkdir -p "$DATA/above/served"
    equal_files content 8M "$DATA"/above/served/{a,b}
    pass "$DATA/above/served"
    for replaced in above/served above; do
        mv "$DATA/$replaced" "$DATA/old"
        mkdir -p "$DATA/above/served"
        equal_files "$replaced" 8M "$DATA"/above/served/{a,b}
        rm -r "$DATA/old"
        pass "$DATA/above/served"
        assert "$(used_bytes) <= $empty + 8 * MIB + ALLOWANCE"
    done
}

@test "nothing is kept for served files that have been replaced or deleted" {
    empty=$(used_bytes)
    equal_files old 8M "$DATA"/{a,b,c}
    pass "$DATA"/*
    equal_files new 8M "$VOLUME"/{a,b}
    mv "$VOLUME"/{a,b} "$DATA"
    rm "$DATA/c"
    pass "$DATA"/*
    assert "$(used_bytes) <= $empty + 8 * MIB + ALLOWANCE"
}

@test "a served file is forgotten although an earlier path lies below its directory" {
    empty=$(used_bytes)
    mkdir "$DATA/below"
    noise small 4K >"$DATA/below/first"
    equal_files old 8M "$DATA"/{x,y}
    pass "$DATA"/{below/first,x,y}
    equal_files new 8M "$VOLUME"/{x,y}
    mv "$VOLUME"/{x,y} "$DATA"
    pass "$DATA"/{below/first,x,y}
    assert "$(used_bytes) <= $empty + 8 * MIB + ALLOWANCE"
}
