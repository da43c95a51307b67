#!/usr/bin/env bats
# No message shows a URL's secret. Every host name here is that of the test's own server.

load helpers/all
load helpers/images

setup() {
    make_scratch
    serve_store '' 'location /moved { return 302 "hush://hush:hush@127.0.0.1/?hush"; }'
    HOST=${URL#*//}
    HOST=${HOST%/*}
}

# assert_fails_without_secret ARGUMENT...: it fails, says why, and prints no word with "hush".
assert_fails_without_secret() {
    invoke --verbose --json "$@"
    assert "STATUS == 1 || STATUS == 2"
    assert_in stderr '^dedupctl: .'
    assert_not_in stderr hush
    assert_empty stdout
}

@test "passwords with any characters, tokens and queries are hidden, however the URL is malformed" {
    cd "$WORK"
    for url in http://me:hush{/,\?,\#,:,\ ,%}hush@"$HOST"/store "http://$HOST/hush@$HOST/store" \
        "http://hush@$HOST/store" "http://$HOST/store"{\?,\#}{key=hush,hush@hush} \
        {s3://,web-dav://,https:/,https//,https:,' http://',://,}"me:hush/hush@$HOST/store" \
        http://me:hush "http://me:hush@hush:x@$HOST/store"; do
        assert_fails_without_secret image pull --retries 0 "$url" web out
        assert_fails_without_secret image list "$url"
    done
    assert_fails_without_secret image verify --retries 0 "http://me:hush/hush@$HOST/store" web
    assert_in stderr "$HOST/store.*%2F"
}

@test "secrets are hidden where no URL is expected, in a proxy's URL and after a redirect" {
    cd "$WORK"
    url="http://me:hush@$HOST/store?hush"
    assert_fails_without_secret "$url"
    assert_fails_without_secret image "$url"
    assert_fails_without_secret image pull store "$url" out
    assert_fails_without_secret image pull store web out "$url"
    assert_fails_without_secret image push "$url" store web
    assert_fails_without_secret import "$url" out
    assert_fails_without_secret run "$url"
    for option in store config memory password; do
        assert_fails_without_secret run "--$option=$url" missing
    done
    assert_fails_without_secret run --token=hush
    assert_fails_without_secret image pull --retries 0 "http://$HOST/moved" web out
    for proxy in "http://me:hush/hush@$HOST" "odd://me:hush@$HOST"; do
        launch_with env no_proxy= NO_PROXY= http_proxy="$proxy"
        assert_fails_without_secret image pull --retries 0 "$URL" web out
    done
}
