"""Whether each unit works, from its level when it was switched alone."""

import numpy as np

from tris_hw.model.arrays import Real

_DETECTED_SIGMA_DB = 1.5  # a line 12 dB above the noise; noise alone does that once in 10^7
_SILENT_BELOW_DB = 14.0  # of what the model and the other units promise, as in a calibration
_CLEAR_DB = 22.0  # a working unit this far above the noise is detected, even if it is a weak one


def unit_health(predicted_db: Real, measured_db: Real, sigma_db: Real) -> list[str]:
    """Call each reading "ok", "silent", or "faint" if it is too near the noise to be judged.

    The measured levels may be relative: only their spread about the prediction counts.
    """
    detected = sigma_db < _DETECTED_SIGMA_DB
    if not detected.any():
        return ["faint"] * len(sigma_db)
    expected_db = predicted_db + np.median((measured_db - predicted_db)[detected])
    # Well above the noise, the relative uncertainty is sqrt(2 noise / power).
    below_db = 10 * np.log10((sigma_db * np.log(10) / 10) ** 2 / 2)
    noise_db = np.median((measured_db + below_db)[detected])
    works = detected & (measured_db > expected_db - _SILENT_BELOW_DB)
    clear = expected_db > noise_db + _CLEAR_DB
    return list(map(str, np.select([works, clear], ["ok", "silent"], "faint")))
