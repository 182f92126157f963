/* An Arduino in simavr, between a serial line and modelled 74HC595 chains.
 *
 * simavr's UART keeps 64 bytes and never overruns, so the receiver here is the data sheet's: two
 * bytes of buffer, and a third that is lost when the next one begins. simavr also enters an
 * interrupt in no time, where the chip takes 5 cycles and 5 more to wake, and it moves a pin as an
 * instruction begins, where the chip does so as it ends. Both are put right here.
 */
#include <stdlib.h>
#include <string.h>

#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_hex.h>

enum { MAX_LANES = 16, SYNC = MAX_LANES, CLOCK, LATCH, ENABLE_N, SIGNALS };
enum { UCSR0A = 0xC0, UCSR0B = 0xC1, UBRR0 = 0xC4, UDR0 = 0xC6, RXEN = 0x10, U2X = 2 };
enum { CLOCK_HZ = 16000000 };

struct latch {
    uint64_t cycle, frame_sync, outputs[MAX_LANES];
};

/* All that Python reads. Times are in cycles. */
struct record {
    uint64_t cycle, overruns, wrong_baud, violations, lowest_stack;
    uint64_t shortest_half_bit, enabled_at, last_heard, latch_count, reply_size;
    struct latch *latches;
    uint8_t *reply;
};

struct pin {
    struct board *board;
    int signal;
};

struct board {
    struct record seen;
    avr_t *avr;
    avr_uart_t *uart;
    struct pin pins[SIGNALS];
    int bits, shifts, baud, buffered, moved, entering;
    uint8_t levels[SIGNALS], buffer[3], reply[1 << 16];
    uint64_t changed[SIGNALS], data_changed, clock_rose, chains[MAX_LANES], latch_room;
    const uint8_t *sending;
    size_t left;
};

static void took(struct board *b, uint64_t since) {
    uint64_t cycles = b->avr->cycle - since;
    if (since && cycles < b->seen.shortest_half_bit) b->seen.shortest_half_bit = cycles;
}

static void on_latch(struct board *b) {
    struct record *seen = &b->seen;
    seen->violations += b->shifts % b->bits != 0;
    b->shifts = 0;
    took(b, b->clock_rose);
    if (seen->latch_count == b->latch_room)
        seen->latches = realloc(seen->latches, (b->latch_room += 1 << 16) * sizeof(struct latch));
    struct latch *event = &seen->latches[seen->latch_count++];
    event->cycle = b->avr->cycle;
    event->frame_sync = b->levels[SYNC];
    memcpy(event->outputs, b->chains, sizeof b->chains);
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *param) {
    struct pin *pin = param;
    if ((value & 1) != pin->board->levels[pin->signal]) pin->board->moved |= 1 << pin->signal;
}

static void on_interrupt(avr_irq_t *irq, uint32_t running, void *param) {
    if (running) ((struct board *)param)->entering = 1;
}

static void move_pin(struct board *b, int signal) {
    int level = !b->levels[signal];
    b->levels[signal] = level;
    if (signal < MAX_LANES) b->data_changed = b->avr->cycle;
    if (signal == CLOCK || signal == LATCH) took(b, b->changed[signal]);
    b->changed[signal] = b->avr->cycle;
    if (signal == CLOCK && level) {
        took(b, b->data_changed);
        b->clock_rose = b->avr->cycle;
        b->shifts++;
        for (int lane = 0; lane < MAX_LANES; lane++)
            b->chains[lane] = b->chains[lane] << 1 | b->levels[lane];
    }
    if (signal == LATCH && level) on_latch(b);
    if (signal == ENABLE_N && !level && !b->seen.enabled_at) b->seen.enabled_at = b->avr->cycle;
}

static int baud_fits(struct board *b) {
    uint8_t *io = b->avr->data;
    double own = CLOCK_HZ / (io[UCSR0A] & U2X ? 8.0 : 16.0) / (io[UBRR0] + 256 * io[UBRR0 + 1] + 1);
    return own > 0.975 * b->baud && own < 1.025 * b->baud;
}

static avr_cycle_count_t on_byte_arrived(avr_t *avr, avr_cycle_count_t when, void *param) {
    struct board *b = param;
    uint8_t byte = *b->sending++;
    b->left--;
    b->seen.last_heard = when;
    if (avr->data[UCSR0B] & RXEN) {
        b->seen.wrong_baud += !baud_fits(b);
        if (b->buffered < (b->left ? 2 : 3)) b->buffer[b->buffered++] = byte;
        else b->seen.overruns++;
        avr_raise_interrupt(avr, &b->uart->rxc);
    }
    return b->left ? when + 10 * CLOCK_HZ / b->baud : 0;
}

static uint8_t on_data_read(avr_t *avr, avr_io_addr_t address, void *param) {
    struct board *b = param;
    uint8_t byte = b->buffer[0];
    memmove(b->buffer, b->buffer + 1, 2);
    b->buffered -= b->buffered > 0;
    avr_regbit_clear(avr, b->uart->rxc.raised);
    if (b->buffered) avr_raise_interrupt(avr, &b->uart->rxc);
    return byte;
}

static void on_byte_sent(avr_irq_t *irq, uint32_t value, void *param) {
    struct board *b = param;
    if (b->seen.reply_size < sizeof b->reply) b->reply[b->seen.reply_size++] = value;
}

static void never_wait(avr_t *avr, avr_cycle_count_t cycles) {}

/* `wiring` has a port's letter and a bit for each signal, or zeros. Starts at the last hex file. */
struct board *create(const char *chip, const char **hex_files, const uint8_t *wiring, int bits,
                     int baud) {
    struct board *b = calloc(1, sizeof *b);
    avr_t *avr = b->avr = avr_make_mcu_by_name(chip);
    avr_init(avr);
    avr->frequency = CLOCK_HZ;
    avr->sleep = never_wait;
    avr->log = LOG_ERROR; /* says why a chip crashed */
    for (; *hex_files; hex_files++) {
        ihex_chunk_p chunks;
        int count = read_ihex_chunks(*hex_files, &chunks);
        for (int at = 0; at < count; at++)
            memcpy(avr->flash + chunks[at].baseaddr, chunks[at].data, chunks[at].size);
        avr->pc = chunks[0].baseaddr;
    }
    avr->codeend = avr->flashend;

    b->bits = bits;
    b->baud = baud;
    b->seen.reply = b->reply;
    b->seen.shortest_half_bit = b->seen.lowest_stack = UINT32_MAX;
    memset(b->chains, 0xA5, sizeof b->chains); /* registers wake holding anything */
    for (int signal = 0; signal < SIGNALS; signal++, wiring += 2) {
        b->pins[signal] = (struct pin){b, signal};
        if (!wiring[0]) continue;
        avr_irq_t *pin = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(wiring[0]), wiring[1]);
        avr_irq_register_notify(pin, on_pin, &b->pins[signal]);
    }
    for (int at = 0; at < avr->interrupts.vector_count; at++) {
        avr_irq_t *running = avr->interrupts.vector[at]->irq + AVR_INT_IRQ_RUNNING;
        avr_irq_register_notify(running, on_interrupt, b);
    }
    for (avr_io_t *io = avr->io_port; io; io = io->next) {
        avr_uart_t *uart = (avr_uart_t *)io;
        if (!strcmp(io->kind, "uart") && uart->name == '0') b->uart = uart;
    }
    b->uart->flags = 0;
    avr->io[AVR_DATA_TO_IO(UDR0)].r.c = on_data_read;
    avr->io[AVR_DATA_TO_IO(UDR0)].r.param = b;
    avr_irq_register_notify(b->uart->io.irq + UART_IRQ_OUTPUT, on_byte_sent, b);
    return b;
}

void destroy(struct board *b) {
    avr_terminate(b->avr);
    free(b->seen.latches);
    free(b);
}

/* Back to back after `delay` cycles, while the chip runs. `data` must last until it has gone. */
void transmit(struct board *b, const uint8_t *data, size_t size, int delay) {
    b->sending = data;
    b->left = size;
    if (size) avr_cycle_timer_register(b->avr, delay + 10 * CLOCK_HZ / b->baud, on_byte_arrived, b);
}

/* Returns 0 if the chip has crashed. */
int run(struct board *b, uint64_t cycles) {
    avr_t *avr = b->avr;
    for (uint64_t until = avr->cycle + cycles; avr->cycle < until;) {
        int asleep = avr->state == cpu_Sleeping, state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) return 0;
        for (; b->moved; b->moved &= b->moved - 1) move_pin(b, __builtin_ctz(b->moved));
        avr->cycle += (asleep ? 10 : 5) * b->entering;
        b->entering = 0;
        uint16_t stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        if (stack < b->seen.lowest_stack && avr->sreg[S_I]) b->seen.lowest_stack = stack;
    }
    b->seen.cycle = avr->cycle;
    return 1;
}
