"""Does the controller on a port keep to docs/protocol.md? The checks see the line, not the pins."""

from tris_hw.controllers.conformance.suite import CheckResult, Conformance, run_checks

__all__ = ["CheckResult", "Conformance", "run_checks"]
