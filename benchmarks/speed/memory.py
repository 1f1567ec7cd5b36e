"""A small gzip that unpacks past the limit, sent to a service whose memory is capped."""

import resource
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.measure import Row, duration
from benchmarks.speed.serving import service

HEADROOM_MIB, UNPACKED_MIB = 300, 1100


def mebibytes(process_id: int, field: str) -> float:
    lines = Path(f"/proc/{process_id}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:")) / 1024


def rows() -> Iterator[Row]:
    packer, lines = zlib.compressobj(wbits=31), b"bed-4,1,spo2,97\n" * 2**16
    packed = b"".join(packer.compress(lines) for _ in range(UNPACKED_MIB)) + packer.flush()
    with service(None) as (server, _):
        server.http.post("/v1/readings/preview", content="patient_id,time,spo2\na,1,97").raise_for_status()
        own = server.process.pid
        cap, before = int(mebibytes(own, "VmData") + HEADROOM_MIB) * 2**20, mebibytes(own, "VmHWM")
        resource.prlimit(own, resource.RLIMIT_DATA, (cap, cap))
        began = time.perf_counter()
        answer = server.http.post("/v1/datasets", content=packed)
        seconds, more = time.perf_counter() - began, mebibytes(own, "VmHWM") - before
    if answer.status_code != 413:
        raise RuntimeError(f"The answer was {answer.status_code}, not 413.")
    work = f"Refusing a gzip that unpacks to {UNPACKED_MIB:,} MiB, with {HEADROOM_MIB} MiB to spare"
    yield Row(work, f"{duration(seconds)}, {more:.0f} MiB more", "", "", "a few seconds")
