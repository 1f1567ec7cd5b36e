"""Answers an Open Inference Protocol request: it estimates from one patient's tensors, and gives tensors back."""

import json
import math
from collections import Counter

import numpy as np
from pydantic import TypeAdapter

from app.inference.schemas import OUTPUTS, InferenceRequest, InferenceResponse, Output
from app.inference.tensors import read_inputs
from app.prediction.predictors import PredictorCache
from siglasso.errors import InvalidInputError
from siglasso.formats.bytes.strict_json import parse_as, validate_as
from siglasso.formats.options import ReaderOptions
from siglasso.notices import Notice, messages_of, notice, values
from siglasso.prediction.answering import estimate, question_of
from siglasso.prediction.options import Options
from siglasso.prediction.schemas import PatientTrajectory, PredictionRequest
from siglasso.prediction.when import When
from siglasso.quoting import quoted_list

_SETTINGS = ("coverage", "treatments", "threshold_target")
_DIRECTIONS = ("below", "above", "fall")
_NOTICES = TypeAdapter(list[Notice])


def infer(
    predictors: PredictorCache, name: str, reference: str, body: bytes, json_length: int | None
) -> tuple[InferenceResponse, bytes]:
    """Answer one inference request, giving the answer's JSON and the binary tensors that follow it.

    `reference` is a version's number or an alias of the model `name`. `json_length` is where the body's JSON ends and
    its own binary tensors begin, if it has any. Times must be hours, and a reading with a null is left out with a
    warning. A request that names no outputs gets them all.
    """
    split = len(body) if json_length is None else json_length
    if split > len(body):
        raise InvalidInputError("Inference-Header-Content-Length is past the end of the body.")
    request = parse_as(InferenceRequest, body[:split])
    parameters = request.parameters or {}
    inputs = read_inputs(request.inputs, body[split:])
    given_options: dict[str, object] = {key: parameters[key] for key in _SETTINGS if key in parameters}
    given_options |= {direction: [parameters[direction]] for direction in _DIRECTIONS if direction in parameters}
    offered = [*OUTPUTS, *(f"probability_{direction}" for direction in _DIRECTIONS if direction in given_options)]
    wanted = {output.name: output.parameters or {} for output in request.outputs or []} or {n: {} for n in offered}
    if unknown := wanted.keys() - set(offered):
        raise InvalidInputError(f"There is no output {quoted_list(unknown)}. Ask for {', '.join(offered)}.")
    if any(isinstance(time, str) for time in inputs["time"]):
        raise InvalidInputError("time holds text. Send numbers of hours.")
    readings = [dict(zip(inputs, reading, strict=True)) for reading in zip(*inputs.values(), strict=True)]
    whole = [reading for reading in readings if None not in reading.values()]
    with_nulls = Counter(str(reading["channel"] or "no channel") for reading in readings if None in reading.values())
    if with_nulls and not whole:
        raise InvalidInputError("Every reading has a null in it. Send at least one that is whole.")
    patients = validate_as(PredictionRequest, {"patients": [{"id": "patient", "readings": whole}]})
    options = validate_as(Options, given_options)
    version, predictor = predictors.get(name, reference)
    intakes = question_of(predictor, patients, ReaderOptions(), When()).intakes
    prediction = estimate(name, version, predictor, intakes, options)
    (patient,) = prediction.patients

    outputs, binary = [], b""
    for output_name, output_parameters in wanted.items():
        tensor = np.array(_columns(patient, output_name), dtype="<f8").T
        if output_parameters.get("binary_data", parameters.get("binary_data_output")):
            binary += tensor.tobytes()
            outputs.append(
                Output(name=output_name, shape=list(tensor.shape), parameters={"binary_data_size": tensor.nbytes})
            )
        else:
            data = [None if math.isnan(number) else number for number in tensor.ravel().tolist()]
            outputs.append(Output(name=output_name, shape=list(tensor.shape), data=data))
    notices = [*(_nulls_left_out(channel, count) for channel, count in with_nulls.items()), *patient.notices]
    # The protocol's parameters hold no lists.
    lists = {
        "targets": list(patient.targets),
        "units": [estimates.unit for estimates in patient.targets.values()],
        "assumptions": list(filter(None, [prediction.assumption])),
        "warnings": messages_of(notices),
        "notices": _NOTICES.dump_python(notices),
    }
    answer = InferenceResponse(
        model_name=name,
        model_version=str(prediction.version),
        id=request.id,
        parameters={key: json.dumps(value) for key, value in lists.items()},
        outputs=outputs,
    )
    return answer, binary


def _nulls_left_out(channel: str, count: int) -> Notice:
    """The warning that so many readings of a channel were left out, since each had a null in it."""
    return notice(
        "readings_left_out",
        "Readings with a null were left out: {count:,} of {channel}.",
        count=count,
        channel=values.channel(channel),
    )


def _columns(patient: PatientTrajectory, output_name: str) -> object:
    """The numbers of one output tensor: a list for each target, or one list for the times or a probability."""
    if output_name == "time":
        return patient.time
    if output_name in OUTPUTS:
        return [getattr(estimates, output_name) for estimates in patient.targets.values()]
    chances = (chance for estimates in patient.targets.values() for chance in estimates.probabilities or [])
    return next(chance.probability for chance in chances if output_name == f"probability_{chance.direction}")
