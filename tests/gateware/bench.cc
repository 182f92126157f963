// The exported Verilog, cycle by cycle, between a UART and modelled 74HC595 chains.
// LANES, BITS and UART_DIVIDER are given on the compiler's command line.
#include <cstdint>
#include <cstring>
#include <deque>
#include <vector>

#include "design.cc"

struct Latch {
    uint64_t cycle, frame_sync, outputs[LANES];
};

struct Bench {
    cxxrtl_design::p_tris__controller top;
    uint64_t cycle = 0, violations = 0, chains[LANES];
    uint32_t last_lanes = 0;
    bool last_clock = false, last_latch = false, ever_latched = false;
    int shifts = 0, tx_cycle = -1, tx_byte = 0, rx_cycle = 0;
    std::deque<uint8_t> queued;
    std::vector<uint8_t> replies;
    std::vector<Latch> latches;

    Bench() {
        memset(chains, 0xA5, sizeof chains);  // registers wake holding anything
        top.p_rx.set(true);
        top.step();
    }

    void send_queued() {
        top.p_rx.set<bool>((0x200 | queued.front() << 1) >> rx_cycle / UART_DIVIDER & 1);
        if (++rx_cycle < 10 * UART_DIVIDER) return;
        rx_cycle = 0;
        queued.pop_front();
    }

    void tick() {
        if (!queued.empty()) send_queued();
        top.p_clk.set(false);
        top.commit();  // no logic acts on the falling edge
        top.p_clk.set(true);
        top.step();
        cycle++;
        watch_surface();
        watch_tx();
    }

    void watch_surface() {
        uint32_t lanes = top.p_lanes.get<uint32_t>(), halves = top.p_shift__clock.get<uint32_t>();
        bool latch = top.p_latch.get<bool>();
        for (int half = 0; half < 2; half++) {
            bool clock = halves >> half & 1;
            if (clock && !last_clock) {
                violations += lanes != last_lanes || latch;  // no set-up time, or during the latch
                for (int lane = 0; lane < LANES; lane++)
                    chains[lane] = chains[lane] << 1 | (lanes >> lane & 1);
                shifts++;
            }
            last_clock = clock;
            last_lanes = lanes;
        }
        if (latch && !last_latch) {
            violations += shifts != BITS;
            Latch event{cycle, top.p_frame__sync.get<bool>(), {}};
            memcpy(event.outputs, chains, sizeof chains);
            latches.push_back(event);
            shifts = 0;
            ever_latched = true;
        }
        last_latch = latch;
        bool enabled = !top.p_output__enable__n.get<bool>();
        violations += enabled ? !ever_latched : ever_latched && !latch;
    }

    void watch_tx() {
        bool line = top.p_tx.get<bool>();
        if (tx_cycle < 0 && line) return;
        if (++tx_cycle % UART_DIVIDER != UART_DIVIDER / 2) return;
        if (tx_cycle / UART_DIVIDER < 9) {
            tx_byte = tx_byte >> 1 | line << 7;
        } else {
            violations += !line;
            replies.push_back(tx_byte);
            tx_cycle = -1;
        }
    }
};

extern "C" {

Bench *create() { return new Bench; }
void destroy(Bench *bench) { delete bench; }
uint64_t cycle(Bench *bench) { return bench->cycle; }
uint64_t violations(Bench *bench) { return bench->violations; }

void run(Bench *bench, uint64_t cycles) {
    while (cycles--) bench->tick();
}

// The bytes go out back to back while the design runs.
void queue(Bench *bench, const uint8_t *data, uint64_t size) {
    bench->queued.insert(bench->queued.end(), data, data + size);
}

void reset(Bench *bench) {
    uint64_t violations = bench->violations;  // a reset may cut a slot short
    bench->top.p_rst.set(true);
    run(bench, 3);
    bench->top.p_rst.set(false);
    bench->violations = violations;
    bench->ever_latched = false;
    bench->shifts = 0;
}

// Back to back, then until all is answered. Returns 0 if the design stays busy.
int transmit(Bench *bench, const uint8_t *data, uint64_t size, double cycles_per_bit) {
    double until = bench->cycle;
    for (uint64_t at = 0; at < size; at++)
        for (int bit = 0; bit < 10; bit++) {
            bench->top.p_rx.set<bool>((0x200 | data[at] << 1) >> bit & 1);
            for (until += cycles_per_bit; bench->cycle < until;) bench->tick();
        }
    for (int quiet = 0, limit = 2000000; quiet < 16 + UART_DIVIDER; limit--) {
        if (!limit) return 0;
        bench->tick();
        quiet = bench->top.p_busy.get<bool>() ? 0 : quiet + 1;
    }
    return 1;
}

uint64_t reply_bytes(Bench *bench) { return bench->replies.size(); }
uint64_t latch_bytes(Bench *bench) { return bench->latches.size() * sizeof(Latch); }

void take_replies(Bench *bench, char *out) {
    memcpy(out, bench->replies.data(), reply_bytes(bench));
    bench->replies.clear();
}

void take_latches(Bench *bench, char *out) {
    memcpy(out, bench->latches.data(), latch_bytes(bench));
    bench->latches.clear();
}
}
