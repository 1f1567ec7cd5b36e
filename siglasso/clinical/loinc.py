"""The LOINC codes that are built in. The first of each channel is its most general.

Each was matched with its name as these sources quote it, and not with a release of LOINC itself:
- Haemoglobin, haematocrit and their look-alikes: the Medizininformatik Initiative's guide, Laborbefund 2027.0.0-ci.
- Bicarbonate, urea nitrogen, creatinine, white cells and platelets: the eCQM value sets of 8 May 2025.
- Fibrinogen and aPTT: the GECCO data set. Glucose: the INDICATE project's quality indicator 04.
- The main serum codes, chloride and calcium: MIMIC-IV's d_labitems_to_loinc.csv.
- Weight: FHIR's value set for body weight, from LOINC 2.81. Blood loss: mii-vs-icu-code-observation-bilanzen-loinc.
- 2069-3, 49765-1 and 2000-8: several public code bases. 8975-5 and 8974-8: only one.
"""

_MOLAR_HAEMOGLOBIN = "59260-0 75928-2 93846-4 105300-8"
_FRACTIONAL_HAEMATOCRIT = "71833-8 104826-3 71832-0 71829-6 71830-4 71831-2"

LOINC = {
    "heart_rate": "8867-4 76282-3",
    "spo2": "59408-5 2708-6",
    "systolic_bp": "8480-6 76534-7 76215-3",
    "diastolic_bp": "8462-4 76535-4 76213-8",
    "mean_bp": "8478-0 76536-2 76214-6",
    "respiratory_rate": "9279-1",
    "temperature": "8310-5 8331-1 60834-9",
    "haemoglobin": (
        "718-7 20509-6 55782-7 48725-6 30313-1 14775-1 30350-3 76769-9 105274-5 97550-8 97555-7 30351-1 76768-1 "
        f"105040-0 30352-9 97556-5 110885-1 109484-6 109886-2 109887-0 {_MOLAR_HAEMOGLOBIN}"
    ),
    "haematocrit": (
        f"4544-3 4545-0 20570-8 31100-1 48703-3 104874-3 32354-3 41654-5 41655-2 42908-4 {_FRACTIONAL_HAEMATOCRIT}"
    ),
    "lactate": "2524-7 32693-4 2518-9",
    "platelets": "777-3 778-1 26515-7 49497-1 97995-5",
    "white_cells": "6690-2 804-5 26464-8 49498-9",
    "fibrinogen": "3255-7 48664-7",
    "aptt": "14979-9 3173-2",
    "urea_nitrogen": "3094-0 6299-2 12961-9 12962-7 14937-7 59570-2",
    "creatinine": "2160-0 38483-4 21232-4 14682-9 59826-8 77140-2",
    "calcium": "17861-6 49765-1 2000-8",
    "glucose": "2345-7 2339-0 41651-1 41652-9 32016-8 41653-7 14749-6 15074-8 39480-9 14743-9",
    "chloride": "2075-0 2069-3",
    # Chemistry panels report bicarbonate as the serum's total carbon dioxide, 2028-9.
    "bicarbonate": "1963-8 1959-6 1960-4 14627-4 2028-9",
    # Amounts add up, so no code of a total or a rate belongs here. Nor does one of blood ordered or dispensed.
    "fluids": "8975-5 8974-8",
    "blood_loss": "81661-1",
    "weight": "29463-7 3141-9 3142-7 8335-2 8350-1 8351-9",
}
IMPLIED_UNITS = {
    **dict.fromkeys(_MOLAR_HAEMOGLOBIN.split(), "mmol/L"),
    **dict.fromkeys(("14937-7", "59570-2", "2000-8", "14749-6", "15074-8", "39480-9", "14743-9"), "mmol/L"),
    **dict.fromkeys(("14682-9", "59826-8", "77140-2"), "umol/L"),
    **dict.fromkeys(_FRACTIONAL_HAEMATOCRIT.split(), "1"),
}
"""By code, the unit to assume when a result has none."""
LOOK_ALIKES = frozenset(
    {
        *("786-4", "4548-4"),  # MCHC and HbA1c
        *("40719-7", "30353-7", "30354-5", "33025-8", "33026-6", "103750-6"),  # Haemoglobin in cord blood
        *("61180-6", "54289-4", "35183-3"),  # In a fetus, a bag of blood or plasma
        *("33509-1", "719-5", "69950-4", "722-9", "723-7", "724-5", "726-0"),  # In other fluids
        *("11151-8", "11271-4", "98998-8", "62241-5", "43416-7", "55781-9"),  # Haematocrit of cord, fetus or marrow
        *("11153-4", "71828-8", "13508-7", "30398-2", "47640-8", "107175-2", "70169-8", "70168-0", "17809-5"),  # Fluids
        *("1994-3", "1995-0", "17863-2"),  # Ionised calcium
        *("2161-8", "2350-7", "5792-7", "5821-4"),  # Creatinine, glucose and white cells in urine
        *("8339-4", "56056-5", "50064-5"),  # Birth weight and ideal weight
        "3091-6",  # The mass of urea, not of its nitrogen
    }
)
"""Codes of other measurements. Senders pair these with a channel's general code, which then must not count."""
