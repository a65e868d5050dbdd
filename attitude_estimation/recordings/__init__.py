"""Private. Bags and tables, in and out."""

from attitude_estimation.recordings.bag_writer import BagWriter, recorded_config, write_bag
from attitude_estimation.recordings.estimates import BagEstimates, CsvEstimates, TumEstimates
from attitude_estimation.recordings.table_writer import write_table

__all__ = [
    "BagEstimates",
    "BagWriter",
    "CsvEstimates",
    "TumEstimates",
    "recorded_config",
    "write_bag",
    "write_table",
]
