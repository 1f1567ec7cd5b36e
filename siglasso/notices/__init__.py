"""Warnings, refusals and the reasons for leaving a reading out, as data from which their text is made.

    notice("zone_assumed", "Times were taken as {zone}. Set {option:timezone} if they are not.", zone="UTC")

A program decides by a notice's code. A command or a page words it from its template and its typed values, so that an
option can become a flag, and a quantity can be shown in the site's unit. Nothing ever searches a message for facts.
"""

from siglasso.notices.base import (
    Notice,
    PatientsNotice,
    about_patients,
    as_notice,
    messages_of,
    notice,
    remedy,
    text_only,
)

__all__ = ["Notice", "PatientsNotice", "about_patients", "as_notice", "messages_of", "notice", "remedy", "text_only"]
