"""Diagnoses and repairs the predictions of any count model."""

from lpstat.checking.entry import check
from lpstat.checking.result import CheckResult

__all__ = ["CheckResult", "check"]
