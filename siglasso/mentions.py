"""The markup by which a message names an option, so that a command can show a flag, and a page a question."""

import re
from collections.abc import Iterable


def mention_pattern(options: Iterable[str]) -> re.Pattern[str]:
    name = "|".join(options)
    return re.compile(
        rf"""
        (?<!\w) (?: '(?:[^'\\]|\\.)*' | "(?:[^"\\]|\\.)*" )                    # The user's own text, to pass over.
        | `(?P<name>{name}) (?:=(?P<value>[^`]+))? `                           # `date_order`, `decimal=comma`
        | (?<![^\s(]) (?P<example>{name}) = (?=\S)                             # column=Taken=time
          (?P<pair> (?:(?![.,]\ |\ (?:{name})=)[^='"`])+ = [^\s,'"`]*\w )?     # A header may have spaces.
        | (?:^|(?<=\.\ )) (?:query\.)? (?P<fault>{name}) (?:\[\d+\])? (?=:\ )  # query.timezone: ...
        """,
        re.VERBOSE,
    )
