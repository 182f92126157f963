/* A port of the core for this computer, driven through its standard input and output.
 *
 * In: cycles to let pass, whether to record latches, a size, and that many bytes from the host.
 * Out: the time, the sizes of the reply and of the record, and then those two. All are uint64_t.
 * Time also passes at random in tris_port_yield, so that ticks fall everywhere in a command.
 */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tris.h"

static uint64_t now, latched, period, recording, unread, reply_size, latch_count;
static uint8_t reply[1 << 22];
static struct {
    uint64_t cycle, frame_sync;
    uint8_t slot[(TRIS_SLOT_BYTES + 7) / 8 * 8];
} stages, latches[1 << 16];

static void elapse(uint64_t cycles) {
    for (now += cycles; now - latched >= period;) {
        stages.cycle = latched += period;
        if (recording) latches[latch_count++] = stages;
        stages.frame_sync = tris_tick();
    }
}

int tris_port_read(void) { return unread ? (unread--, getchar()) : -1; }

void tris_port_write(uint8_t byte) { reply[reply_size++] = byte; }

/* It wraps 20 s after the start. */
uint32_t tris_port_millis(void) { return (uint32_t)(now / (TRIS_CLOCK_HZ / 1000) - 20000); }

void tris_port_shift(const volatile uint8_t *slot) {
    for (size_t at = 0; at < TRIS_SLOT_BYTES; at++) stages.slot[at] = slot[at];
}

void tris_port_set_timer(uint16_t cycles) {
    assert(cycles >= TRIS_MIN_DIVIDER);
    period = cycles;
}

void tris_port_yield(void) { elapse((uint64_t)rand() % 64); }

int main(void) {
    uint64_t order[3];
    tris_begin(TRIS_MIN_DIVIDER);
    while (fread(order, sizeof order, 1, stdin)) {
        recording = order[1];
        for (uint64_t until = now + order[0]; now < until; tris_poll())
            elapse(until - now < TRIS_LAP_CYCLES ? until - now : TRIS_LAP_CYCLES);
        unread = order[2];
        tris_poll();
        uint64_t sizes[] = {now, reply_size, latch_count * sizeof stages};
        fwrite(sizes, sizeof sizes, 1, stdout);
        fwrite(reply, 1, reply_size, stdout);
        fwrite(latches, sizeof stages, latch_count, stdout);
        fflush(stdout);
        reply_size = latch_count = 0;
    }
    return 0;
}
