"""The OpenAPI document's data set: invented numbers, just enough to train and recalibrate on."""

EXAMPLE_ID = "example"
EXAMPLE_PATIENTS = 30


def example_csv() -> str:
    """The example data set, as a long table in CSV."""
    rows = ["patient_id,time,channel,value,unit"]
    for patient in range(EXAMPLE_PATIENTS):
        for hour in (0, 3, 6, 9, 12):
            loss, jitter = hour * (patient % 4), (patient * 7 + hour) % 5
            rows += [
                f"invented-{patient},{hour},heart_rate,{75 + patient % 9 + loss},/min",
                f"invented-{patient},{hour},mean_bp,{85 + jitter - loss // 2},mmHg",
                f"invented-{patient},{hour},haemoglobin,{105 + patient + jitter - loss},g/L",
            ]
    return "\n".join(rows) + "\n"
