"""Why a reading was left out. A reason is a notice whose code starts with `skipped_`, and whose message is a clause.

It holds no patient's id or value, so that equal reasons can be counted together. The codes are:

- `skipped_superseded`: it was stored, but it amends another statement, or another has taken its place.
- `skipped_bound`: it was stored, but is only a bound such as <5.
- `skipped_missing`: it is the sender's own mark for no value.
- `skipped_not_a_reading`: the sender never meant it as a measurement of the patient, or as red cells that were given.
- `skipped_unknown_code`, `skipped_future`, `skipped_implausible` and `skipped_no_patient`: as they say.
- `skipped_code`, `skipped_unit`, `skipped_time`, `skipped_value` and `skipped_patient`: that part cannot be read.
- `skipped_other`: anything else.
"""

from siglasso.notices.base import notice

WITHDRAWN = notice("skipped_superseded", "it was withdrawn or cancelled")
REPLACED = notice("skipped_superseded", "it was replaced or withdrawn by another statement")
CONFIRMS = notice("skipped_superseded", "it only makes an earlier result final")
REPEATS = notice("skipped_superseded", "it repeats another report of the same transfusion")
IS_A_BOUND = {
    sign: notice("skipped_bound", "the value is a bound ({sign}), not a measurement", sign=sign) for sign in "<>"
}
MISSING_CODE = notice("skipped_missing", "-999 and -9999 are codes for a missing value")
OWN_ESTIMATE = notice("skipped_not_a_reading", "it is one of this service's own estimates, not a measurement")
NOT_RED_CELLS = notice("skipped_not_a_reading", "what it records is not red cells")
NOT_A_NUMBER = notice("skipped_value", "value is empty or not a number")
NO_TIME = notice("skipped_time", "it has no time")
