// Sends stream.hex to the netlist of a 16-lane, 32-bit controller, and prints each latch.
`timescale 1ns / 1ps

module clock_through #(parameter FEEDBACK_PATH = 0, DIVR = 0, DIVF = 0, DIVQ = 0, FILTER_RANGE = 0)
    (input PACKAGEPIN, RESETB, BYPASS, output PLLOUTGLOBAL, LOCK);
    assign PLLOUTGLOBAL = PACKAGEPIN, LOCK = 1;
endmodule

module bench;
    localparam CYCLE = 28, BIT = 8 * CYCLE;
    reg clock = 0, line = 1;
    reg [7:0] stream [0:`BYTES - 1];
    reg [511:0] chains;
    wire [15:0] lanes, late_lanes;
    wire clock_pad = clock, rx = line;
    wire shift_clock, latch, frame_sync;
    integer at, place, lane;

    tris_controller controller(
        `LANE_PADS .clk12_0__io(clock_pad), .uart_0__rx__io(rx), .latch_0__io(latch),
        .shift_clock_0__io(shift_clock), .frame_sync_0__io(frame_sync));

    always #(CYCLE / 2) clock = !clock;

    // The registers need 10 ns of set-up, and take no notice of a pulse of no width.
    assign #10 late_lanes = lanes;
    wire #1 steady_clock = shift_clock;
    always @(posedge steady_clock)
        for (lane = 0; lane < 16; lane = lane + 1)
            chains[32 * lane +: 32] <= {chains[32 * lane +: 31], late_lanes[lane]};
    always @(posedge latch) #1 $display("latch %0d %b %b", $time / CYCLE, frame_sync, chains);

    initial begin
        $readmemh("stream.hex", stream);
        #(1200 * CYCLE);
        for (at = 0; at < `BYTES; at = at + 1)
            for (place = 0; place < 10; place = place + 1) begin
                line = {1'b1, stream[at], 1'b0} >> place;
                #BIT;
            end
        #(1500 * CYCLE) $finish;
    end
endmodule
