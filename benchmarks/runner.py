"""How many acquisitions a second the runner hands through gadgets that do nothing."""

import argparse
import itertools
import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from gadgets import Acquisition, Gadget
from gadgets.mrd.messages import ACQUISITION_HEADER
from gadgets.stream.runner import run_chain


class PassGadget(Gadget):
    handles = (Acquisition,)

    def process(self, line: Acquisition) -> Iterator[Acquisition]:
        yield line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acquisitions", type=int, default=200_000)
    count = parser.parse_args().acquisitions
    line = Acquisition(np.zeros((), ACQUISITION_HEADER)[()], np.zeros((32, 512), np.complex64))
    print("| Gadgets | Acquisitions a second (32 coils × 512 samples) |\n|---|---|")
    for length in (2, 6):
        gadgets = {f"Pass{index}": PassGadget() for index in range(length)}
        began = time.perf_counter()
        deque(run_chain("benchmark", gadgets, None, itertools.repeat(line, count)), maxlen=0)
        print(f"| {length} | {count / (time.perf_counter() - began):,.0f} |")


if __name__ == "__main__":
    main()
