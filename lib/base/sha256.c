#include "lib/base/sha256.h"

#include <openssl/evp.h>

struct sha256 {
    EVP_MD *algorithm;
    EVP_MD_CTX *context;
    bool has_failed;
};

struct sha256 *sha256_new(void)
{
    CLEANUP(sha256_free_p) struct sha256 *sha = calloc(1, sizeof(*sha));
    if (!sha)
        return NULL;
    sha->algorithm = EVP_MD_fetch(NULL, "sha256", NULL);
    sha->context = EVP_MD_CTX_new();
    if (!sha->algorithm || !sha->context || !EVP_DigestInit_ex(sha->context, sha->algorithm, NULL))
        return NULL;
    return TAKE(sha);
}

void sha256_free(struct sha256 *sha)
{
    if (!sha)
        return;
    EVP_MD_CTX_free(sha->context);
    EVP_MD_free(sha->algorithm);
    free(sha);
}

void sha256_add(struct sha256 *sha, const void *data, size_t size)
{
    sha->has_failed = sha->has_failed || !EVP_DigestUpdate(sha->context, data, size);
}

int sha256_take(struct sha256 *sha, uint8_t digest[SHA256_SIZE])
{
    sha->has_failed = sha->has_failed || !EVP_DigestFinal_ex(sha->context, digest, NULL) ||
                      !EVP_DigestInit_ex(sha->context, sha->algorithm, NULL);
    return sha->has_failed ? -ENOMEM : 0;
}

int sha256_matches(struct sha256 *sha, const uint8_t *expected, size_t size)
{
    uint8_t digest[SHA256_SIZE];
    TRY(sha256_take(sha, digest));
    return memcmp(digest, expected, size) == 0;
}
