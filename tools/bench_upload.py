"""Upload speed over a simulated 1 Mbaud line with a round trip of 16 ms, in real time."""

import contextlib
import queue
import socket
import statistics
import sys
import threading
import time

import numpy as np

from tris_hw.config.maps import load_map
from tris_hw.controllers.tris import TrisController
from tris_hw.model.table import Table
from tris_hw.protocol.messages import pack_image
from tris_sim.controller import SimController

BYTE_S = 10 / 1_000_000
ROUND_TRIP_S = 0.016
TARGET = 0.8
RUNS = 5
# The map, and the slots of the table; None fills the bank, and must meet the target.
CASES = [("tris-8x8-1bit", None), ("tris-16x16-2bit", None), ("tris-8x8-1bit", 128)]


def serve_slowly(listener: socket.socket, device: SimController) -> None:
    """Hold each reply back until the line would have carried the request and then the reply."""
    replies: queue.SimpleQueue[tuple[float, bytes] | None] = queue.SimpleQueue()

    def deliver() -> None:
        while item := replies.get():
            due, reply = item
            time.sleep(max(0.0, due - time.perf_counter()))
            client.sendall(reply)

    with listener.accept()[0] as client:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        postman = threading.Thread(target=deliver, daemon=True)
        postman.start()
        line_free_at = 0.0
        while data := client.recv(256):
            line_free_at = max(line_free_at, time.perf_counter()) + len(data) * BYTE_S
            if reply := device.receive(data):
                replies.put((line_free_at + len(reply) * BYTE_S + ROUND_TRIP_S, reply))
        replies.put(None)
        postman.join()


def measure(name: str, slots: int | None) -> tuple[int, float]:
    """Bytes of the image, and the median time of a whole `play`: upload, verify and swap."""
    board = load_map(name)
    device, rng, times = SimController(board), np.random.default_rng(0), []
    shape = (slots or board.memory_slots, board.lanes, board.bits_per_lane)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve_slowly, args=(listener, device), daemon=True).start()
        url = f"socket://127.0.0.1:{listener.getsockname()[1]}"
        with contextlib.closing(TrisController(url, board)) as controller:
            for _ in range(RUNS):
                table = Table(rng.random(shape) < 0.5, 800e3, 16)
                start = time.perf_counter()
                controller.play(table)
                times.append(time.perf_counter() - start)
                if not np.array_equal(device.output.levels, table.levels):
                    sys.exit(f"{name}: the controller plays another table")
    return len(pack_image(table.levels)), statistics.median(times)


def main() -> int:
    print("| Map | Table | Upload, verify and swap | Share of the line rate | Target |")
    print("|---|---|---|---|---|")
    missed = False
    for name, slots in CASES:
        size, seconds = measure(name, slots)
        share = size * BYTE_S / seconds
        missed |= slots is None and share < TARGET
        target = "none: four round trips dominate" if slots else f"{100 * TARGET:.0f} %"
        print(
            f"| {name} | {size / 1024:g} KiB | {1000 * seconds:.0f} ms | {100 * share:.1f} % "
            f"| {target} |"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
