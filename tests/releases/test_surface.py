"""No route, field, code, flag, setting or Python name of a release goes, and none asks for more than it did."""

import importlib
import inspect
import json
import lzma
from pathlib import Path

import pytest

import siglasso
from tests.releases.surface import surface
from tools.codes import all_codes

KEPT = sorted(path.parent for path in Path(__file__).parent.glob("*/openapi.json.xz"))
WORDS = {"description", "title", "summary", "example", "examples", "tags", "info", "components", "$defs"}
# A limit may be eased or dropped.
EASED = {"maxLength": max, "maxItems": max, "maxProperties": max, "maximum": max, "exclusiveMaximum": max}
EASED |= {"minLength": min, "minItems": min, "minimum": min, "exclusiveMinimum": min}


def kept(folder, part):
    return json.loads(lzma.decompress((folder / f"{part}.json.xz").read_bytes()))


def breaks(old_document, new_document):
    """What the old document has and the new one lacks or forbids. Schemas are followed, so they may be renamed."""

    def followed(node, document):
        while isinstance(node, dict) and "$ref" in node:
            target = document
            for step in node["$ref"].split("/")[1:]:
                target = target[step]
            node = target | {key: value for key, value in node.items() if key != "$ref"}
        return node

    def walk(old, new, where, within=()):
        reference = isinstance(old, dict) and old.get("$ref")
        if reference in within:
            return
        within = (*within, reference) if reference else within
        old, new = followed(old, old_document), followed(new, new_document)
        if not (isinstance(old, dict) and isinstance(new, dict)):
            yield from [f"{where} changed"] * (old != new)
            return
        if "anyOf" in new and "anyOf" not in old:  # A type may gain alternatives.
            yield from [f"{where} changed"] * all(any(walk(old, other, "", within)) for other in new["anyOf"])
            return
        names_fields = where.endswith(".properties")
        if not names_fields:
            yield from schema_breaks(old, new, where)
        for key, value in old.items():
            if not names_fields and (key in WORDS or key in EASED or key == "required"):
                continue
            if key not in new:
                yield f"{where}.{key} is gone"
            elif key == "parameters" and not names_fields:
                before, now = ({f"{p['in']} {p['name']}": p for p in listed} for listed in (value, new[key]))
                yield from walk(before, now, f"{where}.parameters", within)
                yield from (f"{where}: {n} is required" for n in now.keys() - before.keys() if now[n].get("required"))
            elif key in ("anyOf", "oneOf", "enum", "choices", "security") and not names_fields:
                lost = (v for v in value if all(any(walk(v, other, "", within)) for other in new[key]))
                yield from (f"{where}.{key} lost {choice}" for choice in lost)
            else:
                yield from walk(value, new[key], f"{where}.{key}", within)

    return list(walk(old_document, new_document, ""))


def schema_breaks(old, new, where):
    for limit, looser in EASED.items():
        if limit in new and (limit not in old or looser(old[limit], new[limit]) != new[limit]):
            yield f"{where}.{limit} is tighter"
    before, now = old.get("required", []), new.get("required", [])
    if isinstance(before, bool) or isinstance(now, bool):
        yield from [f"{where} is required"] * bool(now and not before)
    elif ".responses." in where:
        yield from (f"{where}.{name} may be absent" for name in set(before) - set(now))
    else:
        yield from (f"{where}.{name} is required" for name in set(now) - set(before))


@pytest.fixture(scope="module")
def today():
    return surface()


@pytest.mark.parametrize("part", ["openapi", "commands", "settings"])
@pytest.mark.parametrize("folder", KEPT, ids=lambda folder: folder.name)
def test_all_that_a_release_had_is_still_there(folder, part, today):
    assert breaks(kept(folder, part), today[part]) == []


@pytest.mark.parametrize("folder", KEPT, ids=lambda folder: folder.name)
def test_no_command_has_a_new_required_flag(folder, today):
    for command, flags in kept(folder, "commands").items():
        assert not [name for name, flag in today["commands"][command].items() if flag["required"] and name not in flags]


def test_no_code_goes_and_each_new_one_is_kept():
    kept_codes, codes = set((Path(__file__).parent / "codes.txt").read_text().split()), set(all_codes())
    assert kept_codes - codes == set(), "Programs may decide by these."
    assert codes - kept_codes == set(), "Add these to codes.txt."


def schemas(document):
    return document["components"]["schemas"]


@pytest.mark.parametrize(
    ("part", "damage"),
    [
        ("openapi", lambda d: d["paths"].pop("/v1/ward")),
        ("openapi", lambda d: d["paths"]["/v1/models/{name}/predict"]["post"]["parameters"].pop()),
        ("openapi", lambda d: schemas(d)["TargetEstimates"]["properties"].pop("lower")),
        ("openapi", lambda d: schemas(d)["Version"]["properties"].pop("description")),
        ("openapi", lambda d: schemas(d)["Probability"]["properties"]["direction"]["enum"].pop()),
        ("openapi", lambda d: schemas(d)["TrainingRequest"]["required"].append("seed")),
        ("openapi", lambda d: schemas(d)["TrainingRequest"]["properties"]["targets"].update(maxItems=2)),
        ("commands", lambda d: d.pop("siglasso models list")),
        ("commands", lambda d: d["siglasso predict"].pop("-m")),
        ("commands", lambda d: d["siglasso predict"]["--format"]["choices"].pop()),
        ("settings", lambda d: d["properties"].pop("stay_gap_hours")),
        ("settings", lambda d: d["properties"]["stay_gap_hours"].update(default=1)),
    ],
)
def test_a_loss_is_noticed(part, damage):
    damage(damaged := kept(KEPT[0], part))
    assert breaks(kept(KEPT[0], part), damaged)


CLIENT_TYPES = """ReadOptions TrainingOptions Skipped LeftOut Dataset Receipt Training Probability Explanation
TargetEstimates PatientTrajectory Prediction Errors Scores TargetReport Report Evaluation RegisteredModel Version Alias
Key NewKey Result Current AlertBrief WardEntry"""


@pytest.mark.parametrize(
    ("earlier", "home", "names"),
    [
        ("app.client", "siglasso", "Client ClientError"),
        ("app.client.types", "siglasso.client.types", CLIENT_TYPES),
        ("app.model.estimator", "siglasso", "SigLassoRegressor"),
        ("app.model.errors", "siglasso.errors", "ModelError DataError ModelFileError ModelFileTooLargeError"),
        ("app.model.settings", "siglasso", "Channel"),
        ("app.model.simulation.ward", "siglasso", "simulate_ward"),
    ],
)
def test_a_released_python_name_is_the_same_object(earlier, home, names):
    for name in names.split():
        assert getattr(importlib.import_module(earlier), name) is getattr(importlib.import_module(home), name)


@pytest.mark.parametrize(
    ("function", "positional", "named"),
    [
        (
            siglasso.SigLassoRegressor,
            "targets",
            "features method depth horizon_hours window_hours seed channels engine",
        ),
        (siglasso.SigLassoRegressor.fit, "self X y", ""),
        (siglasso.SigLassoRegressor.predict, "self X at", "coverage thresholds explain"),
        (siglasso.simulate_ward, "patients", "hours interval_hours bleeding seed"),
        (siglasso.Client, "url key", "timeout"),
        (siglasso.Client.predict, "self model data", "version coverage below above threshold_target explain"),
    ],
)
def test_a_released_call_still_binds(function, positional, named):
    bound = inspect.signature(function).bind(*positional.split(), **{name: name for name in named.split()})
    assert all(name == value for name, value in bound.arguments.items())
