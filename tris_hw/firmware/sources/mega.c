/* The port for the ATmega2560 at 16 MHz. pinout.md has the pins.
 *
 * It has a main() of its own, so the Arduino core never starts its millisecond interrupt, which
 * would delay the latch. Timer 1 times the slots, and timer 3 is read for the watchdog.
 */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>

#include "tris.h"

#if !defined(__AVR_ATmega2560__) || F_CPU != TRIS_CLOCK_HZ
#error "This sketch is for the Arduino Mega 2560. For other boards, build with --target arduino."
#endif

/* Lanes 0 to 7 are on port A and lanes 8 to 15 on port C. These are on port B. */
#define SHIFT_CLOCK _BV(0)
#define LATCH _BV(1)
#define OUTPUT_ENABLE_N _BV(2)
#define FRAME_SYNC _BV(3)

#define LANE_MASK ((1UL << TRIS_LANES) - 1)
#define COUNTS_A_MILLISECOND (TRIS_CLOCK_HZ / 64 / 1000)

/* Each write to a clock's pin takes two cycles itself. */
#define WAIT_HALF_A_BIT() __builtin_avr_delay_cycles(TRIS_HALF_BIT_CYCLES - 2)

/* A ring that holds a whole frame. The spare registers GPIOR2:GPIOR1 point at its next free byte,
 * and the low byte of an address is enough to tell a place in it. */
static volatile uint8_t received[256];
static uint8_t received_out;

static volatile uint8_t pins_at_latch = LATCH | OUTPUT_ENABLE_N;
static volatile bool shifting;

/* A byte comes every 160 cycles, and a latch may have to wait for this. C takes twice as long.
 * No instruction here changes a flag. */
ISR(USART0_RX_vect, ISR_NAKED) {
    __asm__ volatile("push r24\n push r30\n push r31\n"
                     "lds r24, %[data]\n"
                     "in r30, %[low]\n in r31, %[high]\n"
                     "st Z+, r24\n"
                     "ldi r24, lo8(%[ring])\n cpse r30, r24\n rjmp 1f\n"
                     "ldi r31, hi8(%[ring])\n"
                     "1: out %[low], r30\n out %[high], r31\n"
                     "pop r31\n pop r30\n pop r24\n reti"
                     :
                     : [data] "n"(_SFR_MEM_ADDR(UDR0)), [low] "I"(_SFR_IO_ADDR(GPIOR1)),
                       [high] "I"(_SFR_IO_ADDR(GPIOR2)), [ring] "i"(received));
}

/* The slot is in the shift stages already, so its edge waits for nothing but this interrupt. */
ISR(TIMER1_COMPA_vect, __attribute__((flatten))) {
    if (shifting) {
        tris_missed_slot();
        return;
    }
    PORTB = pins_at_latch;
    shifting = true;
    sei(); /* the UART holds only two bytes */
    WAIT_HALF_A_BIT();
    PORTB &= ~LATCH;
    pins_at_latch = tris_tick() ? LATCH | FRAME_SYNC : LATCH;
    cli(); /* or late slots could nest until the stack overflows */
    shifting = false;
}

int tris_port_read(void) {
    volatile uint8_t *next = received + received_out;
    if ((uint8_t)(uintptr_t)next == GPIOR1) return -1;
    received_out++;
    return *next;
}

void tris_port_write(uint8_t byte) {
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = byte;
}

uint32_t tris_port_millis(void) {
    static uint32_t millis;
    static uint16_t counted;
    for (uint16_t now = TCNT3; (uint16_t)(now - counted) >= COUNTS_A_MILLISECOND; millis++)
        counted += COUNTS_A_MILLISECOND;
    return millis;
}

/* Unrolled, from the address in Z: 7 cycles a step, 3 more with over 8 lanes, and the waits. */
__attribute__((naked, noinline)) static void shift_steps(void) {
    __asm__ volatile(".rept %[steps]\n"
                     "ld __tmp_reg__, Z+\n out %[low_lanes], __tmp_reg__\n"
#if TRIS_LANES > 8
                     "ld __tmp_reg__, Z+\n out %[high_lanes], __tmp_reg__\n"
#endif
                     ".fill %[waits], 2, 0\n sbi %[control], 0\n" /* 0 is the code of nop */
                     ".fill %[waits], 2, 0\n cbi %[control], 0\n"
                     ".endr\n ret"
                     :
                     : [steps] "n"(TRIS_BITS_PER_LANE), [waits] "n"(TRIS_HALF_BIT_CYCLES - 2),
                       [low_lanes] "I"(_SFR_IO_ADDR(PORTA)), [high_lanes] "I"(_SFR_IO_ADDR(PORTC)),
                       [control] "I"(_SFR_IO_ADDR(PORTB)));
}

/* A call in C would make the interrupt save every register. */
void tris_port_shift(const volatile uint8_t *slot) {
    __asm__ volatile("call %x[steps]" : "+z"(slot) : [steps] "i"(shift_steps));
}

void tris_port_set_timer(uint16_t cycles) { OCR1A = cycles - 1; }

void tris_port_yield(void) {}

int main(void) {
    PORTB = OUTPUT_ENABLE_N;
    DDRB = SHIFT_CLOCK | LATCH | OUTPUT_ENABLE_N | FRAME_SYNC;
    DDRA = (uint8_t)LANE_MASK;
    DDRC = (uint8_t)(LANE_MASK >> 8);

    GPIOR1 = (uint8_t)(uintptr_t)received;
    GPIOR2 = (uint8_t)((uintptr_t)received >> 8);
    UCSR0A = _BV(U2X0);
    UBRR0 = TRIS_CLOCK_HZ / 8 / TRIS_BAUD - 1;
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);

    TCCR3B = _BV(CS31) | _BV(CS30);
    TCCR1B = _BV(WGM12);
    tris_begin(TRIS_MIN_DIVIDER);
    TIMSK1 = _BV(OCIE1A);
    TCCR1B = _BV(WGM12) | _BV(CS10);

    /* Waking always takes as long, so slots are even while the line is quiet. A byte that comes
     * just before the sleep waits for the next interrupt, 4 ms at most. */
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    sei();
    for (;;) {
        tris_poll();
        sleep_cpu();
    }
}
