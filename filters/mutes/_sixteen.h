/* Looks at sixteen bytes of UTF-8 at once. Bit N of a result is about byte N. */

#include <stdint.h>
#include <string.h>

typedef int8_t sixteen_t __attribute__((vector_size(16)));

static inline uint32_t top_bits(sixteen_t bytes) {
#ifdef __SSE2__
    return __builtin_ia32_pmovmskb128((char __attribute__((vector_size(16))))bytes);
#else
    uint64_t halves[2], each = 0x0101010101010101ULL, gather = 0x0102040810204080ULL;
    memcpy(halves, &bytes, 16);
    return (halves[0] >> 7 & each) * gather >> 56 | (halves[1] >> 7 & each) * gather >> 56 << 8;
#endif
}

/* Copies them with ASCII in lower case, and says which are not ASCII. */
static inline uint32_t lower_sixteen(const uint8_t* at, uint8_t* out) {
    sixteen_t bytes;
    memcpy(&bytes, at, 16);
    bytes |= (bytes > 'A' - 1) & (bytes < 'Z' + 1) & 0x20;
    memcpy(out, &bytes, 16);
    return top_bits(bytes);
}

/* Both bounds count. They are on one side of 0x80, and are none of 0x7F, 0x80 and 0xFF. */
static inline uint32_t between_of_sixteen(const uint8_t* at, uint8_t low, uint8_t high) {
    sixteen_t bytes;
    memcpy(&bytes, at, 16);
    return top_bits((bytes > (int8_t)(low - 1)) & (bytes < (int8_t)(high + 1)));
}

/* Which start a character that is not ASCII. */
static inline uint32_t leads_of_sixteen(const uint8_t* at) {
    sixteen_t bytes;
    memcpy(&bytes, at, 16);
    return top_bits(bytes & (bytes + bytes));
}

#define OF_64(of_sixteen, at, ...) \
    (of_sixteen(at, ##__VA_ARGS__) | of_sixteen(at + 16, ##__VA_ARGS__) << 16 \
     | (uint64_t)(of_sixteen(at + 32, ##__VA_ARGS__) | of_sixteen(at + 48, ##__VA_ARGS__) << 16) << 32)

static inline uint64_t between_of_64(const uint8_t* at, uint8_t low, uint8_t high) {
    return OF_64(between_of_sixteen, at, low, high);
}

static inline uint64_t leads_of_64(const uint8_t* at) { return OF_64(leads_of_sixteen, at); }
