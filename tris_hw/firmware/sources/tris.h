/* The core of a tris-hw surface controller, protocol version 2. C99, with no heap.
 *
 * tris_map.h describes the surface. A port supplies the six tris_port_ functions, calls
 * tris_begin once, and then tris_poll for ever. Each time its slot timer expires it pulses the
 * latch and calls tris_tick, which may interrupt tris_poll. The two hand over their work by
 * single bytes, so neither has to disable interrupts.
 */
#ifndef TRIS_H
#define TRIS_H

#include <stdbool.h>
#include <stdint.h>

#include "tris_map.h"

#ifdef __cplusplus
extern "C" {
#endif

#define TRIS_STEP_BYTES ((TRIS_LANES + 7) / 8)
#define TRIS_SLOT_BYTES (TRIS_STEP_BYTES * TRIS_BITS_PER_LANE)

/* Shifts the safe state in and sets the timer. min_divider is the shortest slot, in cycles of
 * TRIS_CLOCK_HZ, and at most TRIS_LAP_CYCLES. Enable the outputs after the first latch. */
void tris_begin(uint16_t min_divider);

/* Answers the requests that have arrived, and looks at the watchdog. */
void tris_poll(void);

/* Shifts the next slot in. Returns the level that frame sync is to have at the next latch. */
bool tris_tick(void);

/* For a port that could not latch a slot in time. The surface goes to its safe state, and so the
 * host learns that its table no longer plays. */
void tris_missed_slot(void);

/* The next byte from the host, or -1. A frame of 254 bytes may arrive at the full baud rate. */
int tris_port_read(void);

void tris_port_write(uint8_t byte);

uint32_t tris_port_millis(void);

/* Clocks TRIS_BITS_PER_LANE steps of TRIS_STEP_BYTES into the registers, without latching. */
void tris_port_shift(const volatile uint8_t *slot);

/* The timer's period, counted from its last expiry: under 2 * TRIS_LAP_CYCLES. */
void tris_port_set_timer(uint16_t cycles);

/* Called often while the core is busy. A port with no timer interrupt serves its timer here. */
void tris_port_yield(void);

#ifdef __cplusplus
}
#endif

#endif
