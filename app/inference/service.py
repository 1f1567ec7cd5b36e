"""One patient's tensors through `predict`."""

import json
import math
from collections import Counter

import numpy as np

from app.inference.schemas import OUTPUTS, InferenceRequest, InferenceResponse, Output
from app.inference.tensors import read_inputs
from app.prediction.predictors import Predictors
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.strict_json import parse_as, validate_as
from siglasso.formats.options import ReaderOptions
from siglasso.prediction.answering import estimate, question_of
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import PatientTrajectory, PredictionRequest
from siglasso.prediction.when import When
from siglasso.quoting import quoted, quoted_list

_SETTINGS = ("coverage", "treatments", "threshold_target")
_LEFT_OUT = "Readings with a null were left out: {:,} of {}."
_DIRECTIONS = ("below", "above", "fall")


def infer(
    predictors: Predictors, name: str, reference: str, body: bytes, json_length: int | None
) -> tuple[InferenceResponse, bytes]:
    """The answer's JSON, and the binary tensors that follow it."""
    split = len(body) if json_length is None else json_length
    if split > len(body):
        raise InvalidInputError("Inference-Header-Content-Length is past the end of the body.")
    request = parse_as(InferenceRequest, body[:split])
    parameters, inputs = request.parameters or {}, read_inputs(request.inputs, body[split:])
    asked: dict[str, object] = {key: parameters[key] for key in _SETTINGS if key in parameters}
    asked |= {direction: [parameters[direction]] for direction in _DIRECTIONS if direction in parameters}
    offered = [*OUTPUTS, *(f"probability_{direction}" for direction in _DIRECTIONS if direction in asked)]
    wanted = {output.name: output.parameters or {} for output in request.outputs or []} or {n: {} for n in offered}
    if unknown := wanted.keys() - set(offered):
        raise InvalidInputError(f"There is no output {quoted_list(unknown)}. Ask for {', '.join(offered)}.")
    if any(isinstance(time, str) for time in inputs["time"]):
        raise InvalidInputError("time holds text. Send numbers of hours.")
    readings = [dict(zip(inputs, reading, strict=True)) for reading in zip(*inputs.values(), strict=True)]
    whole = [reading for reading in readings if None not in reading.values()]
    lost = Counter(str(reading["channel"] or "no channel") for reading in readings if None in reading.values())
    if lost and not whole:
        raise InvalidInputError("Every reading has a null in it. Send at least one that is whole.")
    patients = validate_as(PredictionRequest, {"patients": [{"id": "patient", "readings": whole}]})
    options = validate_as(Options, asked)
    version, predictor = predictors.get(name, reference)
    intakes = question_of(predictor, patients, ReaderOptions(), When()).intakes
    prediction = estimate(name, version, predictor, intakes, options)
    (patient,) = prediction.patients

    outputs, binary = [], b""
    for part, own in wanted.items():
        tensor = np.array(_columns(patient, part), dtype="<f8").T
        if own.get("binary_data", parameters.get("binary_data_output")):
            binary += tensor.tobytes()
            outputs.append(Output(name=part, shape=list(tensor.shape), parameters={"binary_data_size": tensor.nbytes}))
        else:
            data = [None if math.isnan(number) else number for number in tensor.ravel().tolist()]
            outputs.append(Output(name=part, shape=list(tensor.shape), data=data))
    # The protocol's parameters hold no lists.
    about = {
        "targets": list(patient.targets),
        "units": [t.unit for t in patient.targets.values()],
        "assumptions": list(filter(None, [prediction.assumption])),
        "warnings": [*(_LEFT_OUT.format(count, quoted(name)) for name, count in lost.items()), *patient.warnings],
    }
    answer = InferenceResponse(
        model_name=name,
        model_version=str(prediction.version),
        id=request.id,
        parameters={key: json.dumps(value) for key, value in about.items()},
        outputs=outputs,
    )
    return answer, binary


def _columns(patient: PatientTrajectory, part: str) -> object:
    if part == "time":
        return patient.time
    if part in OUTPUTS:
        return [getattr(found, part) for found in patient.targets.values()]
    chances = (chance for found in patient.targets.values() for chance in found.probabilities or [])
    return next(chance.probability for chance in chances if part == f"probability_{chance.direction}")
