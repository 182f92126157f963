"""Fetching blocks from a radio in a thread, so that its link is busy while the caller computes."""

from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Block = TypeVar("Block")


def read_ahead(
    fetch: Callable[[], Block], finish: Callable[[], object], blocks_ahead: int
) -> Generator[Block, None, None]:
    """Give the results of `fetch` in order. Closing calls `finish` after the last fetch has ended.

    Both run outside the main thread, where a Ctrl-C could cut a C library's call in two.
    """
    with ThreadPoolExecutor(1) as aside:
        aside.submit(int).result()  # the thread is known to the pool before it has real work
        fetches = deque(aside.submit(fetch) for _ in range(blocks_ahead))
        try:
            while True:
                yield fetches.popleft().result()
                fetches.append(aside.submit(fetch))
        finally:
            while fetches:
                fetches.pop().cancel()
            aside.submit(finish).result()
