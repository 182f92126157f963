// A tris-hw surface controller on the plain Arduino API. Set the pins for your board below.
//
// That API has no timer interrupt, so the slots are timed by watching micros(). At start-up the
// sketch times its own shifting, and offers the host no faster slots than it can keep.
#include "tris.h"

const uint8_t SHIFT_CLOCK_PIN = 2;
const uint8_t LATCH_PIN = 3;
const uint8_t OUTPUT_ENABLE_N_PIN = 4;
const uint8_t FRAME_SYNC_PIN = 5;
const uint8_t LANE_PINS[TRIS_LANES] = TRIS_LANE_PINS;

static uint32_t latched_us;
static uint16_t period_us;
static bool frame_begins;

int tris_port_read(void) { return Serial.read(); }

void tris_port_write(uint8_t value) {
  Serial.write(value);
  tris_port_yield();
}

uint32_t tris_port_millis(void) { return millis(); }

void tris_port_set_timer(uint16_t cycles) { period_us = cycles; }

static void pulse(uint8_t pin) {
  delayMicroseconds(TRIS_HALF_BIT_CYCLES);
  digitalWrite(pin, HIGH);
  delayMicroseconds(TRIS_HALF_BIT_CYCLES);
  digitalWrite(pin, LOW);
}

void tris_port_shift(const volatile uint8_t *slot) {
  for (uint16_t step = 0; step < TRIS_BITS_PER_LANE; step++, slot += TRIS_STEP_BYTES) {
    for (uint8_t lane = 0; lane < TRIS_LANES; lane++)
      digitalWrite(LANE_PINS[lane], slot[lane / 8] >> lane % 8 & 1 ? HIGH : LOW);
    pulse(SHIFT_CLOCK_PIN);
  }
}

static void next_slot() {
  digitalWrite(FRAME_SYNC_PIN, frame_begins ? HIGH : LOW);
  pulse(LATCH_PIN);
  frame_begins = tris_tick();
}

void tris_port_yield(void) {
  uint32_t waited_us = micros() - latched_us;
  if (waited_us < period_us) return;
  if (waited_us < 2UL * period_us) {
    latched_us += period_us;
  } else {
    tris_missed_slot();
    latched_us += waited_us;
  }
  next_slot();
}

void setup() {
  // Through the pull-up, so that the outputs are not enabled for a moment.
  pinMode(OUTPUT_ENABLE_N_PIN, INPUT_PULLUP);
  pinMode(SHIFT_CLOCK_PIN, OUTPUT);
  pinMode(LATCH_PIN, OUTPUT);
  pinMode(FRAME_SYNC_PIN, OUTPUT);
  for (uint8_t lane = 0; lane < TRIS_LANES; lane++) pinMode(LANE_PINS[lane], OUTPUT);
  tris_begin(TRIS_MIN_DIVIDER);

  // Half of each slot is left for the serial line.
  const uint8_t trials = 16;
  uint32_t start_us = micros();
  for (uint8_t trial = 0; trial < trials; trial++) next_slot();
  uint32_t shortest_us = 2 * (micros() - start_us) / trials + 1;
  if (shortest_us > TRIS_LAP_CYCLES) shortest_us = TRIS_LAP_CYCLES;
  if (shortest_us > TRIS_MIN_DIVIDER) tris_begin(shortest_us);

  pinMode(OUTPUT_ENABLE_N_PIN, OUTPUT);
  digitalWrite(OUTPUT_ENABLE_N_PIN, LOW);
  Serial.begin(TRIS_BAUD);
  latched_us = micros();
}

void loop() { tris_poll(); }
