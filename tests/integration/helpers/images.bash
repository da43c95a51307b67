# Disk images, their store, and web servers for it on loopback. Load it after helpers/all.

# Makes base, and two images that have most of it in common. Sets STORE.
make_images() {
    export STORE=$WORK/store
    noise system 6M | base64 -w 0 >"$WORK/base"
    { zeros 4K && cat "$WORK/base" && zeros 1M && noise web 1M; } >"$WORK/web"
    truncate -s 64M "$WORK/web"
    { noise mail 1M && head -c 4M "$WORK/base" && noise patch 8K && tail -c 4M "$WORK/base"; } >"$WORK/mail"
    noise end 1234 | write_at "$WORK/mail" $((32 * MIB))
}

# succeed ARGUMENT...: invoke, with --json, which must end well.
succeed() {
    invoke --json "$@"
    assert_status 0
}

# refused REGEX ARGUMENT...: invoke, which must fail with such a message.
refused() {
    invoke "${@:2}"
    assert_status 1
    assert_in stderr "$1"
}

# push NAME...: the files of those names in WORK.
push() {
    local name
    for name; do succeed image push "$WORK/$name" "$STORE" "$name"; done
}

# pull FROM NAME DEST [OPTION...]: DEST must come out like the file of that name in WORK.
pull() {
    succeed image pull "$@"
    cmp "$WORK/$2" "$3"
}

# assert_names DIRECTORY NAME...: it holds just these, hidden ones included.
assert_names() {
    assert_equal "names: $(find "$1" -mindepth 1 -maxdepth 1 -printf '%f\n' | sort | xargs)" "names: ${*:2}"
}

assert_state_is_sound() {
    succeed check "$DATA"
}

assert_next_pass_reads_nothing() {
    pass "$@" "$DATA"
    assert_json '.bytes_hashed == 0 and .repairs == 0'
    assert_state_is_sound
}

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

# has_started FILE: the server has written it, as it does once it listens, or has given up.
has_started() {
    [[ -s $1 ]] || ! kill -0 "$SERVER"
}

# serve_store [LISTEN_OPTION [DIRECTIVES]]: nginx serves WORK. Sets URL, of the store, and SERVER.
serve_store() {
    local port kind temporary=
    for kind in client_body proxy fastcgi uwsgi scgi; do temporary+="${kind}_temp_path $WORK/$kind; "; done
    rm -f "$WORK/nginx.pid"
    for _ in 1 2 3; do # another process may take the port first
        port=$(free_port)
        cat >"$WORK/nginx.conf" <<END
daemon off; master_process off; pid $WORK/nginx.pid; events {}
http { $temporary log_format short '\$status \$body_bytes_sent'; access_log $WORK/access short;
    server { listen 127.0.0.1:$port ${1:-}; root $WORK; ${2:-} } }
END
        nginx -e "$WORK/nginx.log" -c "$WORK/nginx.conf" 3>&- &
        export SERVER=$! URL=http${1:+s}://127.0.0.1:$port/store no_proxy=127.0.0.1
        wait_until has_started "$WORK/nginx.pid"
        [[ ! -s $WORK/nginx.pid ]] || return 0
    done
    fail "nginx does not start" "$(<"$WORK/nginx.log")"
}

# serve_faulty MODE: the same with fixtures/faulty-server.
serve_faulty() {
    rm -f "$WORK/port"
    "$TOOLS/faulty-server" "$WORK" "$1" >"$WORK/port" 3>&- &
    export SERVER=$! no_proxy=127.0.0.1
    wait_until has_started "$WORK/port"
    URL=http://127.0.0.1:$(<"$WORK/port")/store
}

stop_server() {
    kill "$SERVER"
    wait "$SERVER" || true
}

# flip FILE OFFSET: changes one byte. A second call puts it back.
flip() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N 1 "$1")
    printf '%b' "\\$(printf %03o $((byte ^ 1)))" | write_at "$1" "$2"
}

largest_chunk() {
    find "$STORE/chunks" -type f -printf '%s %p\n' | sort -n | tail -n 1 | cut -d ' ' -f 2-
}
