/* The core: a player that runs in tris_tick, and the protocol that runs in tris_poll. */
#include "tris.h"

#include <stddef.h>

#define BANK_BYTES ((uint32_t)TRIS_MEMORY_SLOTS * TRIS_SLOT_BYTES)
#define TIMING_BYTES 14
#define HEAD_BYTES 3
#define CRC_BYTES 4
#define MAX_PACKET_BYTES 251
#define DATA_HEAD_BYTES 7
#define CELLS (BANK_BYTES / 2)
#define REPLY 0x80
#define CRC_START UINT32_C(0xFFFFFFFF)

enum { HELLO = 1, STATUS, WRITE, VERIFY, SWAP, STOP, WATCHDOG, STREAM, DATA };
enum { OK, UNKNOWN_COMMAND, BAD_LENGTH, OUT_OF_RANGE, BUSY, NOT_VERIFIED, NOT_STREAMING };

/* ---- The player ---- */

/* A long slot is `laps` periods of the timer: all of TRIS_LAP_CYCLES but the last. So a 16-bit
 * timer counts any divider, and STOP never waits long. */
struct table {
    const volatile uint8_t *start, *end;
    size_t period_bytes;
    uint16_t repeats, last_lap;
    uint32_t laps;
    bool timed, long_slots;
    uint32_t checksum;
    uint8_t timing[TIMING_BYTES];
};

/* tables[1] and tables[2] describe the two banks. */
#define SAFE 0
static volatile struct table tables[3];
static volatile union {
    uint8_t bytes[BANK_BYTES];
    uint16_t cells[(BANK_BYTES + 1) / 2];
} banks[2];
static const uint8_t safe_image[TRIS_SLOT_BYTES] = TRIS_SAFE_IMAGE;

/* The table that the host asked for, that is in the shift stages, and that is on the outputs. */
static volatile uint8_t wanted, shifted, shown;

/* tris_tick's own. `source` is tables[shifted], and `retime` says that the timer needs setting. */
static const volatile struct table *source;
static const volatile uint8_t *next_slot, *period_end;
static uint16_t repeats_left;
static uint32_t laps_left;
static bool retime, frame_begins;

/* While a stream plays, the idle bank is a ring of cells, one for each symbol. A cell holds its
 * entry's offset in the codebook. With quarter turns that is a multiple of 4, and the two low bits
 * hold the turn. So tris_tick need not multiply. */
static volatile struct {
    bool open, idling;
    uint8_t turn_mask, changes;
    uint16_t entry_bytes, repeats, idle_cell, turn_bytes[4];
    const volatile uint8_t *codebook;
    volatile uint16_t *ring, *ring_end, *next_cell;
    /* The cells up to filled[newest] may play. A pointer takes two writes, and `newest` one. */
    volatile uint16_t *filled[2];
    uint8_t newest;
    uint8_t idle_symbols[4], underruns[4];
} stream;

/* A symbol that began so many bytes into its period ends with that many from the period's start. */
static volatile uint16_t tail_bytes;

/* Byte by byte: a wider sum would make the interrupt save more registers. */
#define COUNT(bytes) (void)(++bytes[0] || ++bytes[1] || ++bytes[2] || ++bytes[3])

/* Returns the first slot of the stream's next symbol. */
static const volatile uint8_t *begin_symbol(void) {
    volatile uint16_t *cell = &stream.idle_cell;
    if (stream.next_cell == (stream.newest ? stream.filled[1] : stream.filled[0])) {
        if (!stream.idling) COUNT(stream.underruns);
        stream.idling = true;
        COUNT(stream.idle_symbols);
    } else {
        cell = stream.next_cell;
        stream.next_cell = cell + 1 == stream.ring_end ? stream.ring : cell + 1;
        stream.idling = false;
    }
    stream.changes++;
    uint16_t offset = *cell;
    tail_bytes = stream.turn_bytes[(uint8_t)offset & stream.turn_mask];
    const volatile uint8_t *entry = stream.codebook + (offset & (uint16_t)~stream.turn_mask);
    period_end = entry + stream.entry_bytes;
    repeats_left = stream.repeats;
    return entry + tail_bytes;
}

/* Sets the timer for a new table or a long slot. Returns whether this is the slot's last lap. */
static bool time_slot(void) {
    shown = shifted;
    retime = source->long_slots;
    if (retime) {
        if (!laps_left) laps_left = source->laps;
        if (--laps_left && wanted != SAFE) {
            tris_port_set_timer(TRIS_LAP_CYCLES);
            return false;
        }
        laps_left = 0;
    }
    tris_port_set_timer(source->last_lap);
    return true;
}

bool tris_tick(void) {
    if (retime && !time_slot()) return frame_begins;
    const volatile uint8_t *slot = next_slot;
    uint8_t index = wanted;
    bool first = false;
    if (slot == period_end || index == SAFE) {
        if (index != SAFE && --repeats_left) {
            slot -= source->period_bytes;
        } else if (index != SAFE && stream.open) {
            if (tail_bytes) {
                slot -= stream.entry_bytes;
                period_end = slot + tail_bytes;
                tail_bytes = 0;
                repeats_left = 1;
            } else {
                slot = begin_symbol();
                first = true;
            }
        } else {
            if (index == SAFE || slot == source->end) {
                if (index != shifted) {
                    shifted = index;
                    source = &tables[index];
                    retime = true;
                }
                slot = source->start;
                first = index != SAFE;
            }
            period_end = slot + source->period_bytes;
            repeats_left = source->repeats;
        }
    }
    next_slot = slot + TRIS_SLOT_BYTES;
    tris_port_shift(slot);
    return frame_begins = first;
}

void tris_missed_slot(void) { wanted = SAFE; }

/* ---- Commands ---- */

static uint8_t packet[MAX_PACKET_BYTES];
static uint8_t *const body = packet + HEAD_BYTES;
static uint8_t reply_size;

static uint16_t least_divider, hold_cycles;
static uint8_t idle;
static bool verified, watchdog_expired;
static uint32_t watchdog_ms, heard_ms;

/* Bit by bit: a table would take the memory of many slots. */
static uint32_t crc_of(uint32_t crc, const volatile uint8_t *data, size_t size) {
    while (size--) {
        crc ^= *data++;
        for (uint8_t bit = 0; bit < 8; bit++) {
            bool carry = crc & 1;
            crc >>= 1;
            if (carry) crc ^= UINT32_C(0xEDB88320);
        }
        tris_port_yield();
    }
    return crc;
}

static uint32_t number_at(const uint8_t *data, uint8_t size) {
    uint32_t value = 0;
    while (size--) value = value << 8 | data[size];
    return value;
}

/* The reply takes the request's place in `packet`. */
static void put(uint32_t value, uint8_t size) {
    for (; size; size--, value >>= 8) packet[reply_size++] = (uint8_t)value;
}

static void put_hello(void) {
    static const char name[16] = TRIS_NAME;
    const uint8_t oldest_version = 1, speaks_version_2 = 2, window = 1;
    put(oldest_version, 1);
    put(speaks_version_2, 1);
    put(window, 1);
    put(TRIS_LANES, 2);
    put(TRIS_BITS_PER_LANE, 2);
    put(TRIS_MEMORY_SLOTS, 4);
    put(TRIS_CLOCK_HZ, 4);
    put(least_divider, 4);
    put(~crc_of(CRC_START, safe_image, sizeof safe_image), 4);
    for (uint8_t at = 0; at < sizeof name; at++) put((uint8_t)name[at], 1);
}

static bool streaming(void) { return stream.open && wanted != SAFE; }

static void put_status(void) {
    uint8_t playing = shown, next = wanted;
    bool pending = next != SAFE && next != playing;
    put((uint8_t)((playing != SAFE) | pending << 1 | watchdog_expired << 2 | streaming() << 3), 1);
    put(tables[playing].checksum, 4);
    for (uint8_t at = 0; at < TIMING_BYTES; at++) put(tables[playing].timing[at], 1);
}

static void stop(void) {
    wanted = SAFE;
    while (shifted != SAFE || shown != SAFE) tris_port_yield();
    verified = false;
}

static uint8_t write_bank(uint8_t size) {
    uint32_t offset = number_at(body, 4);
    if (offset > BANK_BYTES || size > BANK_BYTES - offset) return OUT_OF_RANGE;
    verified = false;
    for (uint8_t at = 0; at < size; at++) {
        banks[idle - 1].bytes[(size_t)offset + at] = body[4 + at];
        tris_port_yield();
    }
    return OK;
}

static uint8_t verify(void) {
    uint32_t slots = number_at(body, 4), period_slots = number_at(body + 4, 4);
    uint32_t repeats = number_at(body + 8, 2), divider = number_at(body + 10, 4);
    bool timed = divider != 0;
    verified = false;
    if (!slots || slots > TRIS_MEMORY_SLOTS || !period_slots || slots % period_slots || !repeats ||
        (timed ? divider < least_divider : slots != 1))
        return OUT_OF_RANGE;

    volatile struct table *table = &tables[idle];
    size_t size = (size_t)slots * TRIS_SLOT_BYTES;
    if (!timed) divider = hold_cycles;
    table->timed = timed;
    table->start = banks[idle - 1].bytes;
    table->end = table->start + size;
    table->period_bytes = (size_t)period_slots * TRIS_SLOT_BYTES;
    table->repeats = timed ? (uint16_t)repeats : 1;
    table->laps = divider < TRIS_LAP_CYCLES ? 1 : divider / TRIS_LAP_CYCLES;
    table->long_slots = table->laps > 1;
    table->last_lap = (uint16_t)(divider - (table->laps - 1) * TRIS_LAP_CYCLES);
    for (uint8_t at = 0; at < TIMING_BYTES; at++) table->timing[at] = body[at];
    table->checksum = ~crc_of(crc_of(CRC_START, body, TIMING_BYTES), table->start, size);
    verified = true;
    put(table->checksum, 4);
    return OK;
}

static uint8_t swap(uint8_t playing, bool pending) {
    uint32_t checksum = number_at(body, 4);
    if (playing == SAFE || checksum != tables[playing].checksum) {
        if (!(verified || pending) || checksum != tables[idle].checksum) return NOT_VERIFIED;
        verified = watchdog_expired = stream.open = false;
        tail_bytes = 0;
        wanted = idle;
        /* With no frame to wait for, the table starts before the reply. */
        while (!tables[playing].timed && shown != idle && wanted == idle) tris_port_yield();
    }
    put_status();
    return OK;
}

/* ---- Streams ---- */

static uint8_t index_bits;
static uint16_t last_index;
static volatile uint16_t *free_cell;
static uint32_t received;
static bool going;

static uint16_t cell_of(uint16_t index) {
    if (!stream.turn_mask) return (uint16_t)(index * stream.entry_bytes);
    return (uint16_t)((index >> 2) * stream.entry_bytes | (index & 3));
}

static uint8_t open_stream(uint8_t playing) {
    const volatile struct table *table = &tables[playing];
    uint8_t bits = body[0], turns = body[1];
    uint16_t idle_index = (uint16_t)number_at(body + 2, 2);
    size_t period_slots = table->period_bytes / TRIS_SLOT_BYTES;
    uint32_t size = (uint32_t)((size_t)(table->end - table->start) / table->period_bytes);
    if (turns) size *= 4;
    if (!bits || bits > 16 || turns > 1 || period_slots < 2 || (turns && period_slots % 4) ||
        idle_index >= size)
        return OUT_OF_RANGE;
    if (!stream.open) {
        verified = going = false;
        index_bits = bits;
        last_index = size > UINT16_MAX ? UINT16_MAX : (uint16_t)(size - 1);
        stream.entry_bytes = (uint16_t)table->period_bytes;
        stream.turn_mask = turns ? 3 : 0;
        for (uint8_t at = 0; at < 4; at++) {
            stream.turn_bytes[at] = (uint16_t)(stream.entry_bytes / 4 * at);
            stream.idle_symbols[at] = stream.underruns[at] = 0;
        }
        stream.codebook = table->start;
        stream.repeats = table->repeats;
        stream.idle_cell = cell_of(idle_index);
        free_cell = banks[idle - 1].cells;
        stream.next_cell = stream.ring = stream.filled[0] = stream.filled[1] = free_cell;
        stream.ring_end = free_cell + CELLS;
        received = 0;
        stream.idling = true;
        stream.open = true;
    }
    put_status();
    return OK;
}

/* A copy of what tris_tick changes, all from between the same two symbols. */
struct counters {
    bool idling;
    uint16_t buffered;
    uint8_t idle_symbols[4], underruns[4];
};

static void read_counters(struct counters *counters) {
    uint8_t changes;
    volatile uint16_t *next_cell;
    do {
        changes = stream.changes;
        next_cell = stream.next_cell;
        counters->idling = stream.idling;
        for (uint8_t at = 0; at < 4; at++) {
            counters->idle_symbols[at] = stream.idle_symbols[at];
            counters->underruns[at] = stream.underruns[at];
        }
    } while (changes != stream.changes);
    ptrdiff_t cells = free_cell - next_cell;
    counters->buffered = (uint16_t)(cells < 0 ? cells + (ptrdiff_t)CELLS : cells);
}

/* Unpacks up to `count` indices into the ring, as far as they are whole and in the codebook. */
static void store_indices(uint16_t count, const uint8_t *data, const uint8_t *end) {
    uint8_t byte = 0, bits_left = 0;
    for (; count; count--) {
        uint16_t index = 0, weight = 1;
        for (uint8_t bit = index_bits; bit; bit--, bits_left--, byte >>= 1) {
            if (!bits_left) {
                if (data == end) return;
                byte = *data++;
                bits_left = 8;
            }
            if (byte & 1) index |= weight;
            weight = (uint16_t)(weight << 1);
        }
        if (index > last_index) return;
        *free_cell++ = cell_of(index);
        if (free_cell == stream.ring_end) free_cell = stream.ring;
        received++;
        tris_port_yield();
    }
}

static uint8_t take_data(uint8_t size) {
    struct counters counters;
    if (body[6] & 1) going = true;
    if (number_at(body, 4) == received) {
        read_counters(&counters);
        uint16_t count = (uint16_t)number_at(body + 4, 2);
        uint16_t room = (uint16_t)(CELLS - 1 - counters.buffered);
        store_indices(count < room ? count : room, body + DATA_HEAD_BYTES, body + size);
    }
    if (going) {
        stream.filled[!stream.newest] = free_cell;
        stream.newest = !stream.newest;
    }
    read_counters(&counters);
    put(counters.idling, 1);
    put(CELLS - 1, 4);
    put(received, 4);
    put(received - counters.buffered, 4);
    put(number_at(counters.idle_symbols, 4), 4);
    put(number_at(counters.underruns, 4), 4);
    return OK;
}

/* ---- Requests ---- */

static uint8_t obey(uint8_t kind, uint8_t size) {
    static const uint8_t body_bytes[] = {
        [WRITE] = 5, [VERIFY] = TIMING_BYTES, [SWAP] = 4, [WATCHDOG] = 4, [STREAM] = 4,
        [DATA] = DATA_HEAD_BYTES};
    uint8_t playing = shown;
    if (playing == idle) idle = (uint8_t)(3 - idle);
    bool pending = wanted == idle;

    if (kind < HELLO || kind > DATA) return UNKNOWN_COMMAND;
    if (size < body_bytes[kind] || (size > body_bytes[kind] && kind != WRITE && kind != DATA))
        return BAD_LENGTH;
    switch (kind) {
    case HELLO:
        put_hello();
        return OK;
    case WRITE:
        return pending || streaming() ? BUSY : write_bank((uint8_t)(size - 4));
    case VERIFY:
        return pending || streaming() ? BUSY : verify();
    case SWAP:
        return swap(playing, pending);
    case STREAM:
        return pending ? BUSY : open_stream(playing);
    case DATA:
        return streaming() ? take_data(size) : NOT_STREAMING;
    case STOP:
        stop();
        break;
    case WATCHDOG:
        watchdog_ms = number_at(body, 4);
        break;
    default:
        break;
    }
    put_status();
    return OK;
}

/* ---- Frames ---- */

static uint8_t packet_size, block_left;
static bool in_frame, too_long;

/* COBS: each run of bytes goes out after its length plus one, which stands for the next zero. */
static void send_reply(void) {
    put(~crc_of(CRC_START, packet, reply_size), CRC_BYTES);
    tris_port_write(0);
    for (uint8_t at = 0; at <= reply_size; at++) {
        uint8_t end = at;
        while (end < reply_size && packet[end]) end++;
        tris_port_write((uint8_t)(end - at + 1));
        for (; at < end; at++) tris_port_write(packet[at]);
    }
    tris_port_write(0);
}

static void answer(void) {
    uint8_t size = (uint8_t)(packet_size - CRC_BYTES), kind = packet[HEAD_BYTES - 1];
    if (kind & REPLY || ~crc_of(CRC_START, packet, size) != number_at(packet + size, CRC_BYTES))
        return;
    heard_ms = tris_port_millis();
    reply_size = HEAD_BYTES + 1;
    body[0] = obey(kind, (uint8_t)(size - HEAD_BYTES));
    packet[HEAD_BYTES - 1] = kind | REPLY;
    send_reply();
}

static void keep(uint8_t byte) {
    if (packet_size < MAX_PACKET_BYTES) packet[packet_size++] = byte;
    else too_long = true;
}

static void receive(uint8_t byte) {
    if (!byte) {
        if (!block_left && !too_long && packet_size >= HEAD_BYTES + CRC_BYTES) answer();
        packet_size = block_left = 0;
        in_frame = too_long = false;
    } else if (block_left) {
        block_left--;
        keep(byte);
    } else {
        if (in_frame) keep(0);
        in_frame = true;
        block_left = (uint8_t)(byte - 1);
    }
}

void tris_poll(void) {
    int byte;
    do {
        tris_port_yield();
        byte = tris_port_read();
        if (byte >= 0) receive((uint8_t)byte);
        /* Inside the loop, since endless noise must not keep the watchdog from expiring. */
        if (watchdog_ms && tris_port_millis() - heard_ms > watchdog_ms) {
            stop();
            watchdog_ms = 0;
            watchdog_expired = true;
        }
    } while (byte >= 0);
}

void tris_begin(uint16_t min_divider) {
    /* A static pattern is latched afresh each millisecond, or as often as the map allows. */
    const uint16_t millisecond = TRIS_CLOCK_HZ / 1000;
    least_divider = min_divider;
    hold_cycles = min_divider > millisecond ? min_divider : millisecond;
    idle = 1;
    tables[SAFE].start = safe_image;
    tables[SAFE].end = safe_image + sizeof safe_image;
    tables[SAFE].period_bytes = sizeof safe_image;
    tables[SAFE].repeats = 1;
    tables[SAFE].last_lap = hold_cycles;
    source = &tables[SAFE];
    next_slot = period_end = tables[SAFE].end;
    repeats_left = 1;
    tris_port_set_timer(hold_cycles);
    tris_port_shift(safe_image);
}
