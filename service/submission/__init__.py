"""From what a user sent to a job that is checked, stored and announced to the workers."""

from fitq.service.submission.checking import (
    Refused,
    check_body,
    check_fields,
    check_file,
    read_file,
)
from fitq.service.submission.protocols import Protocols
from fitq.service.submission.submissions import Submissions

__all__ = [
    "Protocols",
    "Refused",
    "Submissions",
    "check_body",
    "check_fields",
    "check_file",
    "read_file",
]
