/* The first eight bytes of BLAKE2b-128 (RFC 7693), for LANES short texts at once. ids.py has the same on hashlib,
   whose call for each id would cost several times the whole scan. */

#include <stdint.h>
#include <string.h>

#define LANES 4
typedef uint64_t lanes_t __attribute__((vector_size(8 * LANES)));

static const uint64_t BLAKE_IV[8] = {
    0x6A09E667F3BCC908ULL, 0xBB67AE8584CAA73BULL, 0x3C6EF372FE94F82BULL, 0xA54FF53A5F1D36F1ULL,
    0x510E527FADE682D1ULL, 0x9B05688C2B3E6C1FULL, 0x1F83D9ABFB41BD6BULL, 0x5BE0CD19137E2179ULL,
};
static const uint8_t BLAKE_ORDER[10][16] = {
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}, {14, 10, 4, 8, 9, 15, 13, 6, 1, 12, 0, 2, 11, 7, 5, 3},
    {11, 8, 12, 0, 5, 2, 15, 13, 10, 14, 3, 6, 7, 1, 9, 4}, {7, 9, 3, 1, 13, 12, 11, 14, 2, 6, 5, 10, 4, 0, 15, 8},
    {9, 0, 5, 7, 2, 4, 10, 15, 14, 1, 11, 12, 6, 8, 3, 13}, {2, 12, 6, 10, 0, 11, 8, 3, 4, 13, 7, 5, 15, 14, 1, 9},
    {12, 5, 1, 15, 14, 13, 4, 10, 0, 7, 6, 3, 9, 2, 8, 11}, {13, 11, 7, 14, 12, 1, 3, 9, 5, 0, 15, 4, 8, 6, 2, 10},
    {6, 15, 14, 9, 11, 3, 0, 8, 12, 2, 13, 7, 1, 4, 10, 5}, {10, 2, 8, 4, 7, 6, 1, 5, 15, 11, 9, 14, 3, 12, 13, 0},
};

#define ROTATE(x, n) x = (x) >> (n) | (x) << (64 - (n))
#define HALF_MIX(a, b, c, d, word, first, second) \
    v[a] += v[b] + m[BLAKE_ORDER[round % 10][word]], v[d] ^= v[a], ROTATE(v[d], first), \
    v[c] += v[d], v[b] ^= v[c], ROTATE(v[b], second)
#define MIX(a, b, c, d, word) HALF_MIX(a, b, c, d, word, 32, 24), HALF_MIX(a, b, c, d, word + 1, 16, 63)

static inline __attribute__((always_inline)) void blake_body(
    const uint8_t* const* texts, const int64_t* lengths, uint64_t* hashes
) {
    lanes_t state[8], v[16], m[16] = {{0}}, counted = {0}, is_last = {0};
    int64_t longest = 0;
    for (int word = 0; word < 8; word++) state[word] = (lanes_t){0} + BLAKE_IV[word];
    state[0] ^= 0x01010010; /* no key, no tree, a digest of 16 bytes */
    for (int lane = 0; lane < LANES; lane++) longest = lengths[lane] > longest ? lengths[lane] : longest;

    for (int64_t done = 0; done < longest; done += 128) {
        for (int lane = 0; lane < LANES; lane++) {
            int64_t left = lengths[lane] - done;
            uint64_t block[16] = {0};
            if (left > 0) memcpy(block, texts[lane] + done, left < 128 ? left : 128);
            for (int word = 0; word < 16; word++) m[word][lane] = block[word];
            counted[lane] = left < 128 ? lengths[lane] : done + 128;
            is_last[lane] = left > 0 && left <= 128 ? ~0ULL : 0;
        }
        for (int word = 0; word < 8; word++) v[word] = state[word], v[word + 8] = (lanes_t){0} + BLAKE_IV[word];
        v[12] ^= counted;
        v[14] ^= is_last;
#pragma GCC unroll 12
        for (int round = 0; round < 12; round++) {
            MIX(0, 4, 8, 12, 0), MIX(1, 5, 9, 13, 2), MIX(2, 6, 10, 14, 4), MIX(3, 7, 11, 15, 6);
            MIX(0, 5, 10, 15, 8), MIX(1, 6, 11, 12, 10), MIX(2, 7, 8, 13, 12), MIX(3, 4, 9, 14, 14);
        }
        for (int word = 0; word < 8; word++) state[word] ^= v[word] ^ v[word + 8];
        for (int lane = 0; lane < LANES; lane++) if (is_last[lane]) hashes[lane] = state[0][lane];
    }
}

#if defined(__x86_64__)
#define BLAKE_FOR(name, feature) \
    __attribute__((target(feature))) static void name(const uint8_t* const* t, const int64_t* l, uint64_t* h) { \
        blake_body(t, l, h); \
    }
BLAKE_FOR(blake_avx512, "avx512vl")
BLAKE_FOR(blake_avx2, "avx2")
#endif

/* No text may be empty. */
static void blake_lanes(const uint8_t* const* texts, const int64_t* lengths, uint64_t* hashes) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512vl")) return blake_avx512(texts, lengths, hashes);
    if (__builtin_cpu_supports("avx2")) return blake_avx2(texts, lengths, hashes);
#endif
    blake_body(texts, lengths, hashes);
}
