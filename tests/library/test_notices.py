"""A notice's text is made from its data, and the source keeps to the rules that make that safe."""

import ast
import copy
import json
from collections import Counter
from dataclasses import asdict

from hypothesis import given, settings
from hypothesis import strategies as st

from siglasso import DataError, Notice
from siglasso.notices import notice, remedy, values
from tools.codes import ROOT, source_modules


@settings(max_examples=200, derandomize=True, database=None)
@given(st.text(alphabet="{}`'!:.0a \n"), st.floats())
def test_a_users_text_stays_text_at_any_depth(text, number):
    inner = notice("inner", "{{{text}}} is {number:g}", text=text, number=number)
    outer = notice("outer", "{inner}; {names}.", inner=inner, names=values.listed([inner.as_value()] * 3, most=2))
    words = f"{{{text}}} is {number:g}"
    assert outer.message == f"{words}; {words}, {words} and 1 more."
    sent = Notice.from_json(json.loads(json.dumps(asdict(outer), allow_nan=False)))
    assert sent.worded(lambda _value: None) == outer.message


def test_a_surface_words_the_values_that_it_knows():
    told = notice("a", "{cell} is no {option:decimal}. {remedy}", cell="`timezone`", remedy=remedy("sheet", "to one"))
    assert [value["name"] for value in told.values_of_type("option")] == ["decimal", "sheet"]
    as_flags = told.worded(lambda value: f"--{value['name']}" if value["type"] == "option" else None)
    assert as_flags == "`timezone` is no --decimal. Set --sheet to one."


def test_an_error_keeps_its_code_when_it_is_copied():
    error = copy.deepcopy(DataError(notice("too_little_data", "Only {count}.", count=3)))
    assert (error.code, str(error), DataError("Words.").code) == ("too_little_data", "Only 3.", "unusable_data")


def test_every_template_is_a_literal():
    calls = [node for module in source_modules() for node in ast.walk(module) if isinstance(node, ast.Call)]
    templates = [call.args[1] for call in calls if getattr(call.func, "id", None) == "notice"]
    assert len(templates) > 200
    assert [ast.unparse(template) for template in templates if not isinstance(template, ast.Constant)] == []


def test_each_class_name_has_one_meaning_and_none_is_a_kind_of_text():
    """The client's types are left out, since they have the names of the answers that they describe."""
    classes = [node for module in source_modules() for node in module.body if isinstance(node, ast.ClassDef)]
    of_client = [
        node.name
        for node in ast.parse((ROOT / "siglasso/client/types.py").read_text()).body
        if isinstance(node, ast.ClassDef)
    ]
    assert [
        name for name, count in (Counter(node.name for node in classes) - Counter(of_client)).items() if count > 1
    ] == []
    assert [node.name for node in classes if "str" in map(ast.unparse, node.bases)] == []
