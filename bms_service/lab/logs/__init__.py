"""The one log reader. Text logs need only numpy; workbooks and Parquet need the lab extra."""

from bms_service.lab.logs.log import Log
from bms_service.lab.logs.options import LogOptions
from bms_service.lab.logs.reader import LogStream, open_log, read_log

__all__ = ["Log", "LogOptions", "LogStream", "open_log", "read_log"]
