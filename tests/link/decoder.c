/* A decoder of the link that uses only what docs/protocol.md says.
 * Reads a stream on standard input. Prints a line for each frame (number, flags, trigger, then the
 * values in counts), and last the number of lost frames. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MAX_RUN = 33792, MAX_MESSAGE = 262144, MAX_VALUES = 16384, NO_VALUE = -32768 };

static struct {
    int known, bits, step;
    uint32_t id;
    uint64_t run_id, first_frame;
    size_t values;
    int16_t baselines[MAX_VALUES];
} stream;

static int has_frames;
static uint64_t next_frame, lost;

static void require(int condition, const char *problem) {
    if (condition) return;
    fprintf(stderr, "%s\n", problem);
    exit(1);
}

static uint64_t number(const uint8_t *at, int bytes) {
    uint64_t value = 0;
    while (bytes--) value = value << 8 | at[bytes];
    return value;
}

static uint32_t crc32(uint32_t seed, const uint8_t *data, size_t length) {
    uint32_t crc = ~seed;
    for (size_t i = 0; i < length; i++) {
        crc ^= data[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
    }
    return ~crc;
}

/* Undoes COBS in place. Returns the new length, or 0 for a damaged run. */
static size_t unstuff(uint8_t *run, size_t length) {
    size_t in = 0, out = 0;
    while (in < length) {
        size_t n = run[in++];
        if (in + n - 1 > length) return 0;
        for (size_t i = 1; i < n; i++) run[out++] = run[in++];
        if (n != 255 && in < length) run[out++] = 0;
    }
    return out;
}

typedef struct {
    const uint8_t *at, *end;
} Cursor;

static const uint8_t *take(Cursor *cursor, size_t bytes) {
    require(bytes <= (size_t)(cursor->end - cursor->at), "short description");
    cursor->at += bytes;
    return cursor->at - bytes;
}

static void skip_text(Cursor *cursor) { take(cursor, *take(cursor, 1)); }

static void on_description(const uint8_t *message, size_t size, uint32_t id) {
    Cursor cursor = {message, message + size};
    take(&cursor, 51);
    if (number(message, 8) != stream.run_id) has_frames = 0;
    stream.run_id = number(message, 8);
    stream.first_frame = number(message + 8, 8);
    stream.bits = message[48];
    stream.step = (int)number(message + 49, 2);
    for (int i = 0; i < 3; i++) skip_text(&cursor);
    size_t channels = number(take(&cursor, 2), 2);
    for (size_t i = 0; i < channels; i++) skip_text(&cursor);
    size_t bands = *take(&cursor, 1);
    for (size_t i = 0; i < bands; i++) {
        skip_text(&cursor);
        require(*take(&cursor, 25) == 0, "not log power");
    }
    stream.values = channels * bands;
    require(stream.values <= MAX_VALUES && (stream.bits == 8 || stream.bits == 16), "bad shape");
    for (size_t i = 0; stream.bits == 8 && i < stream.values; i++)
        stream.baselines[i] = (int16_t)number(take(&cursor, 2), 2);
    stream.id = id;
    stream.known = 1;
}

static void on_part(const uint8_t *payload, size_t length) {
    static uint8_t message[MAX_MESSAGE], arrived[MAX_MESSAGE];
    static uint64_t id, size;
    require(length > 13, "empty part");
    if (id != number(payload + 1, 4) || size != number(payload + 5, 4))
        memset(arrived, 0, sizeof arrived);
    id = number(payload + 1, 4);
    size = number(payload + 5, 4);
    uint64_t start = number(payload + 9, 4);
    require(size <= MAX_MESSAGE && start + length - 13 <= size, "part outside its message");
    memcpy(message + start, payload + 13, length - 13);
    memset(arrived + start, 1, length - 13);
    if (stream.known && stream.id == id) return;
    if (!memchr(arrived, 0, size) && crc32(0, message, size) == id)
        on_description(message, size, (uint32_t)id);
}

static void count_lost_before(uint64_t frame) {
    if (has_frames && frame > next_frame) lost += frame - next_frame;
    if (!has_frames || frame > next_frame) next_frame = frame;
}

static void on_data(const uint8_t *payload, size_t length) {
    if (length < 9 + stream.values * stream.bits / 8) return;
    uint64_t frame = stream.first_frame + (uint32_t)(number(payload + 2, 4) - stream.first_frame);
    if (has_frames && frame < next_frame) return;
    count_lost_before(frame);
    has_frames = 1;
    next_frame++;
    printf("%" PRIu64 " %d %d", frame, payload[6], (int)number(payload + 7, 2));
    for (size_t i = 0; i < stream.values; i++) {
        int code = (int8_t)payload[9 + i];
        if (stream.bits == 16) printf(" %d", (int16_t)number(payload + 9 + 2 * i, 2));
        else printf(" %d", code == -128 ? NO_VALUE : stream.baselines[i] + stream.step * code);
    }
    putchar('\n');
}

static void on_run(uint8_t *run, size_t length) {
    length = unstuff(run, length);
    if (length <= 4) return;
    length -= 4;
    uint32_t crc = (uint32_t)number(run + length, 4);
    if (run[0] == 0x18) {
        if (stream.known && crc32(stream.id, run, length) == crc) on_data(run, length);
    } else if (crc32(0, run, length) == crc) {
        require(run[0] >> 4 == 1, "another version of the protocol");
        if (run[0] == 0x11) on_part(run, length);
        if (run[0] == 0x13 && length >= 13 && number(run + 1, 4) == stream.id)
            count_lost_before(number(run + 5, 8));
    }
}

int main(void) {
    static uint8_t run[MAX_RUN];
    size_t length = MAX_RUN + 1; /* Drops whatever precedes the first zero. */
    for (int byte; (byte = getchar()) != EOF;) {
        if (byte == 0) {
            if (length <= MAX_RUN) on_run(run, length);
            length = 0;
        } else if (length < MAX_RUN) {
            run[length++] = (uint8_t)byte;
        } else {
            length = MAX_RUN + 1;
        }
    }
    printf("lost %" PRIu64 "\n", lost);
    return 0;
}
