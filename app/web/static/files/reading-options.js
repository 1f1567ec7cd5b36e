// Written by `make reference` from siglasso/reading_options.py. Change that file, and not this one.

/**
 * The reading options, by name. `question` is null for one that a page does not ask for by itself.
 * `choices` holds the labels by value, and is null for one that takes free text.
 */
export const READING_OPTIONS = {
  timezone: { question: "Times are in the zone", choices: null },
  repeated_hour: {
    question: "When the clocks went back, it was",
    choices: {
      "first": "The first such hour",
      "second": "The second",
    },
  },
  zone_from: {
    question: "A time with no zone takes",
    choices: {
      "message": "That of its message",
      "timezone": "The chosen zone",
    },
  },
  date_order: {
    question: "Dates are written",
    choices: {
      "dmy": "Day first",
      "mdy": "Month first",
      "ymd": "Year first",
    },
  },
  encoding: { question: "The text is in", choices: null },
  decimal: {
    question: "The decimal mark is",
    choices: {
      "point": "A point: 7.5",
      "comma": "A comma: 7,5",
    },
  },
  time_unit: {
    question: "Times are",
    choices: {
      "hours": "Hours",
      "minutes": "Minutes",
      "seconds": "Seconds",
      "days": "Days",
      "excel": "Excel dates",
      "unix": "Unix times",
    },
  },
  layout: {
    question: null,
    choices: {
      "mimic-iii": "MIMIC-III",
      "mimic-iv": "MIMIC-IV",
      "eicu": "eICU",
      "omop": "OMOP",
      "meds": "MEDS",
      "physionet-2012": "PhysioNet 2012",
      "physionet-2019": "PhysioNet 2019",
      "none": "None of these",
    },
  },
  sheet: { question: "Read the worksheet", choices: null },
  column: { question: null, choices: null },
  keep: { question: "Keep only these channels", choices: null },
  where: { question: "Only rows where HEADER=VALUE", choices: null },
  missing: { question: "This value means no reading", choices: null },
  at_end: { question: "This outcome belongs at the last reading", choices: null },
  patient_id: { question: "It is all of the patient", choices: null },
  patient_id_type: { question: "The type of identifier", choices: null },
  patient_id_authority: { question: "Its assigning authority", choices: null },
};
