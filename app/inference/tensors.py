"""Tensors as JSON, or as the binary data that Triton's extension puts after it."""

import math
from typing import Any

import numpy as np

from app.inference.schemas import INPUTS, Input
from siglasso.errors import InvalidInputError
from siglasso.quoting import quoted, quoted_list

_NUMBERS = {"FP64": "<f8", "FP32": "<f4", "INT64": "<i8", "INT32": "<i4"}


def read_inputs(inputs: list[Input], binary: bytes) -> dict[str, list[Any]]:
    """Check and decode a request's tensors, as flat lists of one length by name. `binary` is what followed the JSON.

    They must be exactly `time`, `channel` and `value`, and must use up all of `binary`.
    """
    if sorted(tensor.name for tensor in inputs) != sorted(INPUTS):
        raise InvalidInputError(f"The inputs are {quoted_list(t.name for t in inputs)}. Send time, channel and value.")
    by_name, start = {}, 0
    for tensor in inputs:
        if tensor.datatype not in (["BYTES"] if INPUTS[tensor.name] == "BYTES" else _NUMBERS):
            raise InvalidInputError(f"{tensor.name} is of type {quoted(tensor.datatype)}. Send {INPUTS[tensor.name]}.")
        if sum(size != 1 for size in tensor.shape) > 1:
            raise InvalidInputError(f"{tensor.name} has the shape {tensor.shape}. Send one patient, as a flat tensor.")
        size = (tensor.parameters or {}).get("binary_data_size")
        if size is None:
            values = _flat(tensor.data or [])
        elif isinstance(size, int) and 0 <= size <= len(binary) - start:
            values, start = _decoded(tensor, binary[start : start + size]), start + size
        else:
            raise InvalidInputError(f"The binary data of {tensor.name} is cut short. Check binary_data_size.")
        if len(values) != math.prod(tensor.shape):
            raise InvalidInputError(f"{tensor.name} has {len(values)} elements, but the shape {tensor.shape}.")
        by_name[tensor.name] = values
    if start != len(binary):
        raise InvalidInputError("There is binary data that no input claims. Check Inference-Header-Content-Length.")
    if len({len(values) for values in by_name.values()}) > 1:
        raise InvalidInputError("time, channel and value differ in length. Give each reading all three.")
    return by_name


def _flat(data: list[Any]) -> list[Any]:
    """Flatten nested lists."""
    return [value for item in data for value in (_flat(item) if isinstance(item, list) else [item])]


def _decoded(tensor: Input, data: bytes) -> list[Any]:
    """Decode a tensor's binary data: little-endian numbers, or texts that each follow their length in four bytes."""
    try:
        if tensor.datatype != "BYTES":
            return list(np.frombuffer(data, _NUMBERS[tensor.datatype]).astype(np.float64).tolist())
        texts, start = [], 0
        while start < len(data):
            end = start + 4 + int.from_bytes(data[start : start + 4], "little")
            if end > len(data):
                raise ValueError("an element runs past the end")
            texts.append(data[start + 4 : end].decode())
            start = end
        return texts
    except ValueError as error:
        raise InvalidInputError(f"The binary data of {tensor.name} cannot be read: {error}.") from None
