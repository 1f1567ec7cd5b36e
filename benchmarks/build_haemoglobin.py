"""Rebuild the bundled model from long tables, as docs/model-card.md shows.

A table is Parquet, with the texts `patient_id` and `channel`, and the floats `time`, in hours, and `value`, in the
channel's own unit. Tables of other results may follow `--unrecorded` too.

The table for `--recorded` came ready made, so this is where the demos keep its readings, not a record of its making:
- MIMIC-III, to the minute: chartevents, labevents, patients, inputevents_cv, inputevents_mv and outputevents. Packed
  red cells include the items 30001, 30004, 30179 and 225168.
- eICU, in whole hours up to 168: YAIB's dyn.parquet and sta.parquet, and intakeoutput, whose `cellpath` ends in such
  as `Blood Products (ml)|pRBCs`, with the volume in `cellvaluenumeric`.
It has a patient for each stay, the seven vitals, age, sex, weight, haemoglobin, lactate, platelets, white cells, urea
nitrogen and creatinine, and MIMIC's haematocrit. Red cells, fluids and blood loss are each entry's volume in mL, at
its end. Stays with no transfusion are kept, since the fit needs both sorts.
"""

import argparse
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.next_result import cohort_of, read_table
from benchmarks.physionet import VITALS
from siglasso.bundled import bundled_file
from siglasso.clinical.channels import KNOWN_CHANNELS, LABORATORY_CHANNELS
from siglasso.model.fitting.whole_model import train
from siglasso.model.settings import TrainingSettings
from siglasso.model.stored.model_file import ModelFile, dumps, fingerprint

RESULTS = [name for name in LABORATORY_CHANNELS if name != "haemoglobin"]
SETTINGS = TrainingSettings(
    targets=["haemoglobin"], features=[*VITALS, "age", "sex", *RESULTS, "red_cells", "fluids", "blood_loss"]
)

DESCRIPTION = (
    "Haemoglobin between laboratory results, for adults in intensive care. Not a medical device. It misses most of a "
    "sudden fall until a result shows it: never use it to rule out bleeding. Contains information from the "
    "PhysioNet/CinC Challenge 2019 data (Reyna et al.; CC BY 4.0 and ODbL 1.0), the MIMIC-III Clinical Database Demo "
    "(Johnson et al.) and the eICU Collaborative Research Database Demo (Pollard et al.), which are made available "
    "under the Open Database License (ODbL) 1.0."
)
TAGS = {"origin": "bundled", "data": "physionet-2019, mimic-iii-demo, eicu-demo", "population": "adult-icu"}
ODBL = {"ODbL-1.0": "https://opendatacommons.org/licenses/odbl/1-0/"}
PHYSIONET = "Goldberger et al., Circulation 101(23), 2000"
R_PACKAGES = "From the R packages of Bennett and Plečko"
SOURCES = [
    {
        "title": "Early Prediction of Sepsis from Clinical Data: The PhysioNet/Computing in Cardiology Challenge 2019",
        "doi": "10.13026/v64v-d857",
        "citations": ["Reyna et al., Critical Care Medicine 48(2):210", PHYSIONET],
        "licences": {"CC-BY-4.0": "https://creativecommons.org/licenses/by/4.0/", **ODBL},
        "patients": "p000001 to p012000 of hospital system A, and p100001 to p110000 of B",
    },
    {
        "title": "MIMIC-III Clinical Database Demo",
        "citations": ["Johnson et al., Scientific Data 3:160035", PHYSIONET],
        "licences": ODBL,
        "prepared": R_PACKAGES,
    },
    {
        "title": "eICU Collaborative Research Database Demo",
        "citations": ["Pollard et al., Scientific Data 5:180178", PHYSIONET],
        "licences": ODBL,
        "prepared": f"{R_PACKAGES}, with hourly values as prepared for YAIB (van de Water et al.)",
        "patients": "Those of half of its hospitals",
    },
]
DATA_CREDIT = {
    "sources": SOURCES,
    "changes": "The model's channels were kept and implausible values left out. This file holds no patient's record.",
    "notice": "The data comes without warranty, and its authors do not endorse this model.",
}


def build(unrecorded: pl.DataFrame, recorded: pl.DataFrame) -> ModelFile:
    """From patients whose transfusions are not on record, and those whose are. The lineage holds no date."""
    with_record = set(recorded["patient_id"].unique())
    if both := with_record & set(unrecorded["patient_id"].unique()):
        raise ValueError(f"The patient {min(both)} is in both sorts of table. Give each patient an id of their own.")
    readings = pl.concat([unrecorded, recorded])
    on_record = np.array([patient in with_record for patient in readings["patient_id"].unique().sort()])
    model = train(cohort_of(readings), SETTINGS, KNOWN_CHANNELS, recorded=on_record)
    counts = {"readings": len(readings), "patients": len(on_record), "patients_with_treatments": len(with_record)}
    lineage = {
        "data": {**DATA_CREDIT, **counts},
        "settings": model.settings.model_dump(mode="json"),
        "command": "python -m benchmarks.build_haemoglobin --unrecorded TABLES --recorded TABLES",
    }
    return ModelFile.model_validate({"model": model, "description": DESCRIPTION, "tags": TAGS, "lineage": lineage})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tables = {"nargs": "+", "type": Path, "required": True, "metavar": "PARQUET"}
    parser.add_argument("--unrecorded", **tables, help="long tables with no record of transfusions")
    parser.add_argument("--recorded", **tables, help="long tables with red_cells, fluids and blood_loss on record")
    parser.add_argument("--output", type=Path, default=bundled_file())
    options = parser.parse_args()
    try:
        file = build(read_table(*options.unrecorded), read_table(*options.recorded))
    except (ValueError, OSError, pl.exceptions.PolarsError) as error:
        parser.error(str(error))
    options.output.write_bytes(dumps(file))
    print(f"Wrote {options.output}, fingerprint {fingerprint(file.model)}")


if __name__ == "__main__":
    main()
