"""Finding the offset that turns the receiver's readings into dBm."""

import math
from pathlib import Path

import numpy as np

from tris_hw.errors import InputError, TrisError
from tris_hw.model.decibels import to_db, to_dbm
from tris_hw.results.bench_checks import Reference
from tris_hw.results.publishing import publish
from tris_hw.workflows.session import Session

_MOST_SIGMA_DB = 0.2


def measure_reference(session: Session, true_power_w: float, out: Path | None) -> Reference:
    """Reads the carrier of the full feed power, which is known to reach the receiver as stated."""
    if isinstance(true_power_w, str) or not 0 < true_power_w < math.inf:
        raise InputError(f"the reference power is {true_power_w!r}. Give watts, above zero.")
    with session.new_run(Reference.command, out) as run, session.bench(run) as bench:
        with bench.transmitting(None, session.config.setup.horn.max_power_w):
            carrier = bench.probe.read(0.0, [np.zeros(1, dtype=int)]).bands[0]
        if carrier.sigma_db() > _MOST_SIGMA_DB:
            raise TrisError(
                "the carrier is too near the noise to be a reference. "
                "Check the cable to the receiver, or use less attenuation."
            )
        raw_w = carrier.total()[0] / bench.power_offset
        reference = Reference(
            run=run.record(),
            simulated=bench.simulated,
            true_power_dbm=to_dbm(true_power_w),
            power_offset_db=to_db(true_power_w / raw_w),
            sigma_db=carrier.sigma_db(),
        )
        return publish(run, reference)
