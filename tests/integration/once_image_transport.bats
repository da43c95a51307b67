#!/usr/bin/env bats
# Pulling from faulty or hostile servers, and to tmpfs and block devices.
# bats file_tags=threads

load helpers/all
load helpers/images

setup() {
    make_scratch
    make_images
    push web mail
    OUT=$WORK/out
    mkdir "$OUT"
    mount -t tmpfs none "$OUT"
}

teardown() {
    [[ ! ${DEVICE:-} ]] || losetup --detach "$DEVICE"
    remove_scratch
}

@test "a server that ignores ranges sends each chunk once" {
    serve_store '' 'max_ranges 0;'
    pull "$URL" mail "$OUT/mail"
    assert_between .bytes_fetched "7 * MIB" "$(du -sb "$STORE" | cut -f 1)"
    assert_not_in access '^206'
    assert_names "$OUT" mail
    assert "$(du -B1 "$OUT/mail" | cut -f 1) < 10 * MIB"
}

@test "HTTPS needs a certificate that is trusted, and no message shows the password" {
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test \
        -addext subjectAltName=IP:127.0.0.1 -keyout "$WORK/key" -out "$WORK/certificate" 2>/dev/null
    echo 'user:{PLAIN}secret' >"$WORK/users"
    serve_store ssl "ssl_certificate $WORK/certificate; ssl_certificate_key $WORK/key;
        auth_basic store; auth_basic_user_file $WORK/users; rewrite ^/old/(.*) /store/\$1 redirect;"
    secret=${URL/:\/\//://user:secret@}
    refused certificate image pull "$secret" web "$OUT/web"
    assert_not_in stderr secret
    refused 401 image pull --cacert "$WORK/certificate" "$URL" web "$OUT/web"
    refused 'no image named other' image pull --cacert "$WORK/certificate" "$secret" other "$OUT/web"
    assert_names "$OUT"
    pull "$secret/" web "$OUT/web" --cacert "$WORK/certificate"
    succeed image verify --cacert "$WORK/certificate" "$secret" web mail

    # What the system trusts counts only without --cacert.
    mkdir "$WORK/trusted"
    cp "$WORK/certificate" "$WORK/trusted/ca-certificates.crt"
    openssl rehash "$WORK/trusted"
    openssl req -x509 -key "$WORK/key" -subj /CN=other -out "$WORK/other"
    # shellcheck disable=SC2016 # for the inner shell
    launch_with unshare --mount sh -c 'mount --bind "$0" /etc/ssl/certs && exec "$@"' "$WORK/trusted"
    succeed image verify "$secret" web
    refused certificate image verify --cacert "$WORK/other" "$secret" web
}

@test "requests that fail or are cut short are tried again" {
    serve_faulty flaky
    pull "$URL" web "$OUT/web"
    refused 'cannot fetch.*images/mail' image pull --retries 1 "$URL" mail "$OUT/mail"
}

@test "a hostile server gets a clear error, bounded memory and no file" {
    launch_with /usr/bin/time --quiet --format %M --output "$WORK/peak"
    for case in 'endless images/web is corrupt' 'bloated chunks/.* is corrupt' \
        'shifted not what was asked' 'local protocol'; do
        serve_faulty "${case%% *}"
        refused "${case#* }" image pull --memory 32M "$URL" web "$OUT/web"
        stop_server
        assert_absent "$OUT/web"
        [[ ${SANITIZE:-} ]] || assert "$(<"$WORK/peak") * KIB <= 32 * MIB"
    done
}

@test "a temporary file that another user has planted is not written to" {
    serve_faulty shifted
    refused 'goes on from here' image pull "$URL" web "$OUT/web"
    tempfile=$(find "$OUT" -type f)
    chown "$ORDINARY_USER" "$tempfile"
    refused 'not a file of yours' image pull "$STORE" web "$OUT/web"
    ln -sf "$WORK/victim" "$tempfile"
    refused 'not a file of yours' image pull "$STORE" web "$OUT/web"
    assert_absent "$WORK/victim"
    echo precious >"$OUT/linked"
    ln -f "$OUT/linked" "$tempfile"
    pull "$STORE" web "$OUT/web"
    assert_equal "$(<"$OUT/linked")" precious
    install -m 644 "$WORK/web" "$tempfile"
    pull "$STORE" web "$OUT/web" --force
    assert_json '.bytes_resumed == 0'
}

has_begun() {
    assert "$(du -sB1 "$OUT" | cut -f 1) > 512 * KIB"
}

@test "a pull whose units a remove has moved goes on with the next try" {
    serve_faulty holding
    "$DEDUPCTL" image pull --memory 24M "$URL" mail "$OUT/mail" 2>"$WORK/first" 3>&- &
    puller=$!
    wait_until has_begun
    succeed image remove "$STORE" web
    touch "$WORK/released"
    wait "$puller" && fail "it has missed no chunk"
    assert_in first 'goes on from here'
    pull "$STORE" mail "$OUT/mail"
    assert_json '.bytes_resumed > 0'
}

@test "a block device is written when that is confirmed, and its holes are zeroed" {
    noise old 40M >"$WORK/disk"
    DEVICE=$(losetup --find --show "$WORK/disk")
    invoke image pull --force "$STORE" mail "$DEVICE"
    assert_status 2
    assert_in stderr erase-device
    refused 'has 40.0 MiB.*needs 64.0 MiB' image pull --erase-device "$STORE" web "$DEVICE"
    cmp <(noise old 40M) "$DEVICE"

    size=$(stat -c %s "$WORK/mail")
    succeed image pull --erase-device "$STORE" mail "$DEVICE"
    cmp -n "$size" "$WORK/mail" "$WORK/disk"
    cmp -i "$size" <(noise old 40M) "$WORK/disk"
    succeed image pull --erase-device "$STORE" mail "$DEVICE"
    assert_json '.bytes_written == 0 and .bytes_resumed == .data_bytes'

    mkfs.ext4 -qF "$DEVICE"
    mkdir "$WORK/mounted"
    mount "$DEVICE" "$WORK/mounted"
    refused 'mounted or in use' image pull --erase-device "$STORE" mail "$DEVICE"
}

@test "a terminal shows progress" {
    serve_store
    TERM=xterm script -qec "'$DEDUPCTL' image pull '$URL' web '$OUT/web'" "$WORK/screen" </dev/null
    assert_in screen '(Looking for known data|Fetching): .* of .*%'
}
