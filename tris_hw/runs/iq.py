"""Raw captures as SigMF recordings."""

from tris_hw.dsp.spectrum import Capture
from tris_hw.runs.folder import RunFolder


def publish_iq(run: RunFolder, name: str, capture: Capture) -> None:
    from sigmf import SigMFFile

    origin = "Simulated" if run.manifest["simulated"] else "Measured"
    scale = "the square root of watts" if run.manifest["absolute_power"] else "uncalibrated"
    recording = SigMFFile(
        global_info={
            "core:datatype": "cf32_le",
            "core:sample_rate": capture.sample_rate_hz,
            "core:recorder": "tris-hw",
            "core:hw": run.manifest["devices"]["receiver"],
            "core:description": f"{origin}: {name}. The scale is {scale}.",
        }
    )
    recording.add_capture(0, metadata={"core:frequency": capture.center_hz})
    stem = f"iq/{name.replace(' ', '-')}"
    run.publish(f"{stem}.sigmf-data", capture.iq.astype("<c8").tobytes())
    run.publish(f"{stem}.sigmf-meta", recording.dumps().encode())
