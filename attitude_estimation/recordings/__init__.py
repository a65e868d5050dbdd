"""Private. Bags, tables, autopilot logs and AEM, in and out. Start at `opening`."""

from attitude_estimation.recordings.aem import AemEstimates
from attitude_estimation.recordings.bags.writer import BagWriter, recorded_config, write_bag
from attitude_estimation.recordings.estimates import BagEstimates, CsvEstimates, TumEstimates
from attitude_estimation.recordings.opening import open_recording
from attitude_estimation.recordings.recording import Recording
from attitude_estimation.recordings.tables.writer import write_table

__all__ = [
    "AemEstimates",
    "BagEstimates",
    "BagWriter",
    "CsvEstimates",
    "Recording",
    "TumEstimates",
    "open_recording",
    "recorded_config",
    "write_bag",
    "write_table",
]
